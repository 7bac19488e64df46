"""`stored`: the samples as they are. Any group, or any stream, that a codec would enlarge falls back to it."""

import math

import numpy as np

from slicecodecs.codec import Block, Codec
from slicecodecs.errors import StreamError
from slicecodecs.layout import Box, Layout

_GROUP_BYTES = 1 << 22


class Stored(Codec):
    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        self._dtype = np.dtype("u1" if layout.peak < 256 else "<u2")
        # Large groups keep the table of groups, which is pure growth here, negligible.
        self.group_slices = max(1, _GROUP_BYTES // (math.prod(layout.tile) * layout.samples * self._dtype.itemsize))

    def size(self, box: Box) -> int:
        return math.prod(self.layout.block_shape(box)) * self._dtype.itemsize

    def encode(self, block: Block, box: Box) -> bytes:
        return block.astype(self._dtype).tobytes()

    def decode(self, data: bytes, box: Box) -> Block:
        if len(data) != self.size(box):
            raise StreamError(f"The stream is damaged: a stored group has {len(data)} bytes, not {self.size(box)}.")
        return np.frombuffer(data, self._dtype).astype(np.uint16).reshape(self.layout.block_shape(box))
