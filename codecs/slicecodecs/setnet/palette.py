"""For colour sets that use few colours, such as colour maps and screens: each pixel is coded as its colour's number."""

import functools

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block, GroupCoder
from slicecodecs.layout import Box

Palette = NDArray[np.uint16]  # (colours, samples)


class PaletteCoder:
    def __init__(self, palette: Palette, of_numbers: GroupCoder) -> None:
        self._palette, self._of_numbers = palette, of_numbers

    def encode(self, block: Block, box: Box) -> bytes:
        return self._of_numbers.encode(to_numbers(block, self._palette), box)

    def decode(self, data: bytes, box: Box) -> Block:
        numbers = self._of_numbers.decode(data, box)[:, 0]
        return np.stack([levels[numbers] for levels in self._palette.T], 1)


def packed(samples: NDArray[np.uint16]) -> NDArray[np.uint64]:
    """One number for each colour, whose samples lie along the first axis."""
    return functools.reduce(lambda key, sample: key << 16 | sample, samples[1:], samples[0].astype(np.uint64))


def to_numbers(block: Block, palette: Palette) -> Block:
    keys = packed(palette.T)
    order = keys.argsort().astype(np.uint16)
    numbers = np.empty((len(block), 1, *block.shape[2:]), np.uint16)
    for image, target in zip(block, numbers, strict=True):
        target[0] = order[np.searchsorted(keys[order], packed(image))]
    return numbers
