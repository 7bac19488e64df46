"""A pack's pixel streams, whose slabs are decoded on a pool of threads, ahead of the reader, and kept in a cache."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
            return pixels.starts[number], pixels.start(number, self._pool, preview).wait()
        slab = self._slab(source, pixels, number)
        for later in range(number + 1, min(number + 1 + 2 * usable_cores(), len(pixels.starts) - 1)):
            if pixels.starts[later] >= ahead_to or pixels.starts[later + 1] - offset > self._cache.capacity // 4:
                break
            self._slab(source, pixels, later)
        try:
            return pixels.starts[number], slab.wait()
        except Exception:
            self._cache.discard((*self._key, source, number))
            raise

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
        size = pixels.starts[number + 1] - pixels.starts[number]
        return self._cache.get((*self._key, source, number), size, lambda: pixels.start(number, self._pool))
