"""From samples to coefficients: the level shift and colour transform (T.800 G.1, G.2), and the 5/3 wavelet (F.4)."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.recode.jpeg_2000.codestream import Image, Tile
from slicecodecs.recode.reading import Words

Plane = NDArray[np.int32]


def coefficients_of(words: Words, image: Image, tile: Tile) -> Plane:
    """Shaped (components, rows, columns). Each level leaves its low band at the top left, and the others beside it."""
    left, top, right, bottom = tile.area
    samples = words[top - image.area.top : bottom - image.area.top, left - image.area.left : right - image.area.left]
    planes = np.moveaxis(samples, 2, 0).astype(np.int32, order="C")
    for plane, depth in zip(planes, image.depths, strict=True):
        half = 1 << (depth & 0x7F)
        plane &= 2 * half - 1
        if depth & 0x80:
            plane ^= half
        plane -= half
    if tile.has_colour_transform:
        red, green, blue = planes[:3]
        planes[0], planes[1], planes[2] = red + 2 * green + blue >> 2, blue - green, red - green
    scratch = np.empty_like(planes[0])
    for plane, style in zip(planes, tile.styles, strict=True):
        _transform(plane, scratch, left, top, right, bottom, style.levels)
    return planes


@inner
def _neighbours(at: int, length: int) -> tuple[int, int]:
    """F.3.7: the signal is mirrored at its ends."""
    return abs(at - 1), length - 1 - abs(length - 2 - at)


@inner
def _lift_columns(source: Plane, target: Plane, rows: int, columns: int, is_odd: int) -> None:
    """F.4.8.1. Low rows go to the top of the target, and high rows below them."""
    if rows == 1:
        for x in range(columns):
            target[0, x] = source[0, x] << is_odd
        return
    lows = rows + 1 - is_odd >> 1
    for y in range(1 - is_odd, rows, 2):
        above, below = _neighbours(y, rows)
        row, one, other, high = source[y], source[above], source[below], target[lows + (y >> 1)]
        for x in range(columns):
            high[x] = row[x] - (np.int32(one[x] + other[x]) >> 1)
    for y in range(is_odd, rows, 2):
        above, below = _neighbours(y, rows)
        row, one, other, low = source[y], target[lows + (above >> 1)], target[lows + (below >> 1)], target[y >> 1]
        for x in range(columns):
            low[x] = row[x] + (np.int32(one[x] + other[x] + 2) >> 2)


@inner
def _lift_row(source: Plane, target: Plane, length: int, is_odd: int) -> None:
    if length == 1:
        target[0] = source[0] << is_odd
        return
    highs = target[length + 1 - is_odd >> 1 :]
    for x in range(1 - is_odd, length, 2):
        left, right = _neighbours(x, length)
        highs[np.uint64(x >> 1)] = source[np.uint64(x)] - (source[np.uint64(left)] + source[np.uint64(right)] >> 1)
    for x in range(is_odd, length, 2):
        left, right = _neighbours(x, length)
        update = highs[np.uint64(left >> 1)] + highs[np.uint64(right >> 1)] + 2 >> 2
        target[np.uint64(x >> 1)] = source[np.uint64(x)] + update


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _transform(plane: Plane, scratch: Plane, left: int, top: int, right: int, bottom: int, levels: int) -> None:
    for _ in range(levels):
        if left == right or top == bottom:
            return
        _lift_columns(plane, scratch, bottom - top, right - left, top & 1)
        for y in range(bottom - top):
            _lift_row(scratch[y], plane[y], right - left, left & 1)
        left, top, right, bottom = left + 1 >> 1, top + 1 >> 1, right + 1 >> 1, bottom + 1 >> 1
