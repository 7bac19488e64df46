"""A pixel stream as file bytes, decoded a slab at a time. A slab is the groups that cover the same slices."""

import bisect
import contextlib
import functools
import itertools
import math
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs import StreamError
from slicecodecs.decoder import Decoder
from slicecodecs.guides import GuideSource
from slicecodecs.head import parse_head
from slicevault.storage.pack.body import Body
from slicevault.storage.pack.format import PackError, Stream

MOST_STREAM_BYTES = 1 << 28


class Slab:
    """Slices fill in order. Only `wait` vouches for them, since a group has one checksum for all its pixels."""

    def __init__(self, frames: NDArray[Any], groups: int) -> None:
        self.frames, self.data = frames, frames.reshape(-1).view(np.uint8).data
        self._work: list[Future[None]] = []
        self._filled, self._changed = [0] * groups, threading.Condition()

    @property
    def is_done(self) -> bool:
        return all(future.done() for future in self._work)

    @property
    def has_failed(self) -> bool:
        return any(future.done() and (future.cancelled() or future.exception()) for future in self._work)

    def add_work(self, future: Future[None]) -> None:
        self._work.append(future)
        changed = self._changed  # A callback that held the slab would keep its pixels until cycles are collected.

        def wake(_: Future[None]) -> None:
            with changed:
                changed.notify_all()

        future.add_done_callback(wake)

    def note_filled(self, group: int, slices: int) -> None:
        with self._changed:
            self._filled[group] = max(self._filled[group], slices)
            self._changed.notify_all()

    def wait_for(self, slices: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: min(self._filled) >= slices or self.is_done)
        if self.is_done:
            self.wait()

    def wait(self) -> memoryview:
        for future in self._work:
            future.result()
        return self.data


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
        self.stream, self._body = stream, body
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

    def slices_of(self, slab: int) -> range:
        return self.decoder.boxes[self._slabs[slab][0]].slices

    def groups_of(self, slab: int) -> list[int]:
        return self._slabs[slab]

    def read_group(self, number: int) -> bytes:
        """As it was written. Raises PackError."""
        group = self.decoder.head.groups[number]
        data = self._body.read(self.group_offsets[number], group.length)
        if zlib.crc32(data) != group.data_crc:
            raise PackError(f"The pack is damaged: group {number} fails its checksum.")
        return data

    def start(self, slab: int, pool: Executor, preview: PreviewReading | None, guide: GuideSource | None) -> Slab:
        """Begin decoding."""
        numbers, layout, slices = self._slabs[slab], self.decoder.head.layout, len(self.slices_of(slab))
        if self.stream.planar:
            frames = planes = np.empty((slices, *layout.shape[1:]), self.dtype)
        else:
            frames = np.empty((slices, layout.rows, layout.columns, layout.samples), self.dtype)
            planes = np.moveaxis(frames, 3, 1)
        lengths = [self.decoder.head.groups[number].length for number in numbers]
        if preview:
            preview.bytes_in_all += sum(lengths)
            lengths = [math.ceil(length * preview.fraction) for length in lengths]
            preview.bytes_read += sum(lengths)
        started, decoder = Slab(frames, len(numbers)), self.decoder.with_guide(guide) if guide else self.decoder
        for place, (number, length) in enumerate(zip(numbers, lengths, strict=True)):
            target, note = planes[:, :, *decoder.boxes[number].index[2:]], functools.partial(started.note_filled, place)
            started.add_work(pool.submit(self._decode, decoder, number, length, target, note))
        return started

    def _decode(
        self, decoder: Decoder, number: int, length: int, target: NDArray[Any], note: Callable[[int], None]
    ) -> None:
        offset, group = self.group_offsets[number], decoder.head.groups[number]
        try:
            if length < group.length:
                target[...] = decoder.preview_group(number, self._body.read(offset, length))
                return
            data = b""
            # The group has a checksum, so a sound pack pays nothing for its cells'.
            with contextlib.suppress(PackError):
                data = self._body.read_unchecked(offset, length)
            if zlib.crc32(data) != group.data_crc:
                data = self._body.read(offset, length)
            if not self.dtype.isnative:
                target[...] = decoder.decode_group(number, data)
                return
            for slices in decoder.decode_in_steps(number, data, target):
                note(slices)
        except StreamError as error:
            raise PackError(str(error).replace("The stream", "The pack")) from None
