"""A pixel stream as file bytes, decoded a slab at a time. A slab is the groups that cover the same slices."""

import bisect
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs import StreamError
from slicecodecs.decoder import Decoder
from slicecodecs.head import parse_head
from slicevault.storage.pack.body import Body
from slicevault.storage.pack.format import PackError, Stream

MOST_STREAM_BYTES = 1 << 28


@dataclass(frozen=True)
class Slab:
    frames: NDArray[Any]
    work: list[Future[None]]

    @property
    def is_done(self) -> bool:
        return all(future.done() for future in self.work)

    def wait(self) -> memoryview:
        for future in self.work:
            future.result()
        return self.frames.reshape(-1).view(np.uint8).data


@dataclass
class PreviewReading:
    """Asks for only a fraction of each group to be read, and counts the bytes."""

    fraction: float
    bytes_read: int = 0
    bytes_in_all: int = 0


class PixelSource:
    def __init__(self, stream: Stream, head: bytes, body: Body) -> None:
        try:
            self.decoder = Decoder(parse_head(head))
        except StreamError as error:
            raise PackError(str(error)) from None
        self._stream, self._body = stream, body
        layout, groups, boxes = self.decoder.head.layout, self.decoder.head.groups, self.decoder.boxes
        self.dtype = self.decoder.head.levels.dtype.newbyteorder(">" if stream.big_endian else "<")
        self.frame_bytes = math.prod(layout.shape[1:]) * self.dtype.itemsize
        if layout.slices * self.frame_bytes > MOST_STREAM_BYTES:
            raise PackError("The pack is damaged: a pixel stream claims to be larger than any can be.")
        self.group_offsets = list(itertools.accumulate((g.length for g in groups), initial=stream.groups_offset))
        self._slabs = [list(run) for _, run in itertools.groupby(range(len(boxes)), lambda n: boxes[n].slices)]
        # Where each slab starts in the source, and then where the source ends.
        self.starts = [0, *(boxes[slab[0]].slices.stop * self.frame_bytes for slab in self._slabs)]

    def slab_at(self, offset: int) -> int:
        if offset >= self.starts[-1]:
            raise PackError("The pack is damaged: a member reaches past the end of its pixels.")
        return bisect.bisect_right(self.starts, offset) - 1

    def start(self, slab: int, pool: Executor, preview: PreviewReading | None = None) -> Slab:
        """Begin decoding."""
        numbers, layout = self._slabs[slab], self.decoder.head.layout
        slices = len(self.decoder.boxes[numbers[0]].slices)
        if self._stream.planar:
            frames = planes = np.empty((slices, *layout.shape[1:]), self.dtype)
        else:
            frames = np.empty((slices, layout.rows, layout.columns, layout.samples), self.dtype)
            planes = np.moveaxis(frames, 3, 1)
        lengths = [self.decoder.head.groups[number].length for number in numbers]
        if preview:
            preview.bytes_in_all += sum(lengths)
            lengths = [math.ceil(length * preview.fraction) for length in lengths]
            preview.bytes_read += sum(lengths)
        return Slab(frames, [pool.submit(self._decode, *group, planes) for group in zip(numbers, lengths, strict=True)])

    def _decode(self, number: int, length: int, planes: NDArray[Any]) -> None:
        offset, target = self.group_offsets[number], planes[:, :, *self.decoder.boxes[number].index[2:]]
        if length < self.decoder.head.groups[number].length:
            return self._fill(target, self.decoder.preview_group, number, self._body.read(offset, length))
        try:  # The group has a checksum of its own, so a sound pack pays nothing for its cells'.
            return self._fill(target, self.decoder.decode_group, number, self._body.read_unchecked(offset, length))
        except PackError:
            return self._fill(target, self.decoder.decode_group, number, self._body.read(offset, length))

    def _fill(self, target: NDArray[Any], decode: Callable[..., NDArray[Any]], number: int, data: bytes) -> None:
        try:
            if self.dtype.isnative:
                decode(number, data, target)
            else:
                target[...] = decode(number, data)
        except StreamError as error:
            raise PackError(str(error).replace("The stream", "The pack")) from None
