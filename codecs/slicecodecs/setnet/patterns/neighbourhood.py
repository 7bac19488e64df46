"""The pixels around the one in hand, and a linear guess from them that adapts as it goes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner

Near = NDArray[np.int64]  # a value for each of NEIGHBOURS

BORDER = 3  # pixels round each plane: the furthest that a neighbour is away
# (plane, rows up, columns right), where plane 1 is the first reference and plane 2 the second
# fmt: off
NEIGHBOURS = (
    (0, 0, -1), (0, 1, 0), (0, 1, 1), (0, 1, -1), (0, 0, -2), (0, 2, 0), (0, 1, 2), (0, 2, 1),
    (0, 1, -2), (0, 2, -1), (0, 0, -3), (0, 3, 0), (0, 1, 3), (0, 2, 2), (0, 2, -2), (0, 3, 1),
    (1, 0, 0), (1, 0, -1), (1, 1, 0), (1, 0, 1), (1, -1, 0), (1, 1, 1),
    (2, 0, 0), (2, 0, -1), (2, 1, 0),
)
# fmt: on
COUNT = len(NEIGHBOURS)
WEST, NORTH, NORTH_EAST, NORTH_WEST = range(4)
FIRST, SECOND = 16, 22  # this place in each reference; their west and north follow


class Plane(NamedTuple):
    ranks: NDArray[np.uint16]  # of the whole group, with borders
    misses: NDArray[np.int16]  # of the linear guess, in Q2, laid out likewise
    places: NDArray[np.int64]  # of the neighbours, from the pixel's own
    start: int
    rows: int
    columns: int
    sample: int
    references: int
    top_rank: int


@inner
def clamp(value: int, most: int) -> int:
    return min(max(value, -most), most)


def first_taps(samples: int) -> NDArray[np.int64]:
    """Q16 weights on the slopes, for each sample: west + 3/4 north - 1/2 north-west, all from the west."""
    taps = np.zeros((samples, COUNT), np.int64)
    taps[:, NORTH], taps[:, NORTH_WEST] = 3 << 14, -(2 << 14)
    return taps


@inner
def _slope(near: Near, index: int) -> int:
    return near[index] - near[WEST if index < FIRST else FIRST + 1 if index < SECOND else SECOND + 1]


@inner
def linear_guess(near: Near, taps: Near, top_rank: int) -> int:
    """In Q2."""
    total = 1 << 13
    for index in range(COUNT):
        total += taps[index] * _slope(near, index)
    return min(max((near[WEST] << 2) + (total >> 14), 0), top_rank << 2)


@inner
def adapt_taps(near: Near, taps: Near, miss: int) -> None:
    """Normalised least mean squares, with the miss clamped so that an edge of text moves the taps little."""
    size = 8
    for index in range(COUNT):
        size += abs(_slope(near, index))
    push = (clamp(miss * 64 // size, 16) << 16) // size
    for index in range(COUNT):
        taps[index] = clamp(taps[index] + (push * _slope(near, index) + 128 >> 8), 1 << 20)
