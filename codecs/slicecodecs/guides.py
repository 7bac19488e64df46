"""A guide as the container handles it: another volume of the same shape, which encoder and decoder both have."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slicecodecs.codec import Block, Codec
from slicecodecs.head import DTYPES
from slicecodecs.layout import Box, Layout

GUIDED_CODEC = "setnet"

GuideSource = Callable[[int], NDArray[Any]]  # gives the guide for one slice of the volume. It may wait for it.


def checked_guide(guide: ArrayLike, layout: Layout) -> NDArray[Any]:
    """Shaped (slices, rows, columns). Raises ValueError."""
    array, shape = np.asarray(guide), (layout.slices, layout.rows, layout.columns)
    shapes = (shape, (*shape, 1), *([shape[1:]] if layout.slices == 1 else []))
    if layout.samples > 1 or array.shape not in shapes or array.dtype.newbyteorder("=") not in DTYPES:
        raise ValueError(
            f"A guide is for grey images. It must be 8- or 16-bit integers in the volume's shape, {shape}; "
            f"it is {array.dtype} {array.shape}."
        )
    return array.reshape(shape)


class Guided(Codec):
    """The guided codec with its guide, which then codes groups as any other does."""

    def __init__(self, model: bytes, layout: Layout, source: GuideSource) -> None:
        from slicecodecs.setnet.guide.codec import GuidedSetnet  # Kernels are slow to load.

        super().__init__(model, layout)
        self._codec, self.source = GuidedSetnet(model, layout), source
        self.group_slices = self._codec.group_slices

    @staticmethod
    def fit_with(volume: Block, layout: Layout, options: Any, guide: NDArray[Any]) -> bytes:
        from slicecodecs.setnet.guide.codec import GuidedSetnet

        return GuidedSetnet.fit(volume, layout, options.effort, guide)

    def encode(self, block: Block, box: Box) -> bytes:
        return self._codec.encode(block, box, self._within(box))

    def decode(self, data: bytes, box: Box) -> Block:
        return np.concatenate([each.copy() for each in self.decode_in_steps(data, box)])

    def decode_in_steps(self, data: bytes, box: Box) -> Iterator[Block]:
        return self._codec.decode_in_steps(data, box, self._within(box))

    def _within(self, box: Box) -> GuideSource:
        return lambda number: self.source(box.slices[number])[box.index[2:]]
