"""A pack's pixel streams, whose slabs are decoded on a pool of threads, ahead of the reader, and kept in a cache."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.guides import GuideSource
from slicecodecs.threads import usable_cores
from slicevault.storage.cache import ByteCache
from slicevault.storage.pack.body import Body
from slicevault.storage.pack.format import FIRST_STREAM, PackError, Stream
from slicevault.storage.pack.slabs import PixelSource, PreviewReading, Slab

EVERYTHING = 1 << 62  # as a limit for reading ahead
_DECODER_BYTES = 1 << 20  # about what a codec's tables take, for the cache's accounts


class Streams:
    """A stream is named by its number as a source."""

    def __init__(
        self, streams: Sequence[Stream], body: Body, cache: ByteCache, key: tuple[Hashable, ...], pool: Executor
    ) -> None:
        self._streams, self._body, self._cache, self._key, self._pool = streams, body, cache, key, pool

    def pixels(self, source: int) -> PixelSource:
        if not 0 <= source - FIRST_STREAM < len(self._streams):
            raise PackError("The pack is damaged: a member names a stream that is not there.")
        stream = self._streams[source - FIRST_STREAM]

        def load() -> PixelSource:
            return PixelSource(stream, self._body.read_shared(stream.head_offset, stream.head_length), self._body)

        return self._cache.get((*self._key, source), _DECODER_BYTES + 4 * stream.head_length, load)

    def chunk_at(
        self, source: int, offset: int, ahead_to: int, preview: PreviewReading | None
    ) -> tuple[int, memoryview]:
        """The slab that holds `offset`, and where it starts. Slabs before `ahead_to` start to decode."""
        pixels = self.pixels(source)
        number = pixels.slab_at(offset)
        if preview:  # never cached, so that it cannot be taken for the image
            return pixels.starts[number], pixels.start(number, self._pool, preview, self._guide(pixels, number)).wait()
        slab = self._slab(source, pixels, number)
        for later in range(number + 1, min(number + 1 + 2 * usable_cores(), len(pixels.starts) - 1)):
            if pixels.starts[later] >= ahead_to or pixels.starts[later + 1] - offset > self._cache.capacity // 4:
                break
            self._slab(source, pixels, later)
        return pixels.starts[number], slab.wait()

    def unchecked(self, source: int, offset: int, length: int) -> memoryview | None:
        """These bytes as soon as they are decoded. None unless that is sooner than their slab is."""
        pixels = self.pixels(source)
        number = pixels.slab_at(offset)
        start = offset - pixels.starts[number]
        if offset + length >= pixels.starts[number + 1] or (slab := self._slab(source, pixels, number)).is_done:
            return None
        slab.wait_for(-(-(start + length) // pixels.frame_bytes))
        return None if slab.is_done else slab.data[start : start + length]

    def slice(self, source: int, number: int, last: int, preview: PreviewReading | None) -> NDArray[Any]:
        """Shaped (rows, columns, samples), and the cache's own. Slices up to `last` start to decode."""
        pixels = self.pixels(source)
        offset, layout = number * pixels.frame_bytes, pixels.decoder.head.layout
        start, slab = self.chunk_at(source, offset, (last + 1) * pixels.frame_bytes, preview)
        values = np.frombuffer(slab[offset - start :][: pixels.frame_bytes], pixels.dtype)
        if self._streams[source - FIRST_STREAM].planar:
            return np.moveaxis(values.reshape(layout.shape[1:]), 0, 2)
        return values.reshape(layout.rows, layout.columns, layout.samples)

    def is_decoded(self, source: int, number: int) -> bool:
        """Whether that slice can be had with no wait."""
        pixels = self.pixels(source)
        slab = pixels.slab_at(number * pixels.frame_bytes)
        return (*self._key, source, slab) in self._cache and self._slab(source, pixels, slab).is_done

    def _slab(self, source: int, pixels: PixelSource, number: int) -> Slab:
        def start() -> Slab:
            return pixels.start(number, self._pool, None, self._guide(pixels, number))

        key, size = (*self._key, source, number), pixels.starts[number + 1] - pixels.starts[number]
        is_known, slab = key in self._cache, self._cache.get(key, size, start)
        if is_known and slab.has_failed:  # The cause may have gone.
            self._cache.discard(key)
            return self._cache.get(key, size, start)
        return slab

    def _guide(self, pixels: PixelSource, slab: int) -> GuideSource | None:
        """Starts on the guide's slabs. They are then ahead in the pool's queue, so waiting for them cannot block it."""
        if (guide := pixels.stream.guide) is None:
            return None
        other, layout = self.pixels(guide.source), pixels.decoder.head.layout
        is_alike = other.decoder.head.layout.shape[1:] == layout.shape[1:] and pixels.decoder.head.is_guided
        if other.stream.guide or not is_alike or sum(count for _, count in guide.slices) != layout.slices:
            raise PackError("The pack is damaged: a stream's guide does not fit it.")
        numbers, places = [first + step for first, count in guide.slices for step in range(count)], {}
        for own in pixels.slices_of(slab):
            theirs = other.slab_at(numbers[own] * other.frame_bytes)
            places[own] = self._slab(guide.source, other, theirs), numbers[own] - other.slices_of(theirs).start

        def guide_slice(own: int) -> NDArray[Any]:
            decoding, place = places[own]
            decoding.wait_for(place + 1)
            return decoding.frames[place].reshape(layout.rows, layout.columns)

        return guide_slice
