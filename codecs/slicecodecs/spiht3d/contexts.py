"""The arithmetic coder's contexts. The paper leaves them open; ours come from what is known of nearby coefficients."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline
from slicecodecs.prefetch import prefetch
from slicecodecs.spiht3d.lifting import Coefficients
from slicecodecs.spiht3d.trees import PLACE_BITS, PLACE_MASK, Trees, shift_of, split

# Why a pixel is being tested: it is in the LIP, or its set has just been split. In that case it
# matters whether a sibling has proved significant, and if none has, whether this is the last.
LISTED, AFTER_SIGNIFICANT, AFTER_NONE, LAST_CHANCE = range(4)

# Magnitudes, in units of the threshold, become buckets by table: two to an octave for `near`, one for `stacked`.
_NEAR_BUCKETS = np.searchsorted([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96], np.arange(97), "right").astype(np.uint8)
_STACKED_BUCKETS = np.array([value.bit_length() for value in range(257)], np.uint8)
_NEAR, _STACKED = 14, 10

_PIXELS = 0
_SETS = _PIXELS + 8 * _NEAR * _STACKED
_SIGNS = _SETS + 8 * _NEAR * _STACKED
_REFINEMENTS = _SIGNS + 12 * 3**4
CONTEXTS = _REFINEMENTS + 6


@inline
def note_significant(stacked: NDArray[np.int64], node: int, n: int) -> None:
    """Sum the thresholds passed at each place in all planes, since an edge shows in every axial band."""
    stacked[split(node)[1]] += 8 << n


@inline
def fetch_ahead(trees: Trees, known: Coefficients, stacked: NDArray[np.int64], first: int) -> None:
    """Ask for what the contexts will read a little to the right of a block of offspring, where the next ones lie."""
    place = (first & PLACE_MASK) + 24
    prefetch(stacked, place)
    prefetch(stacked, place + trees.pitch)
    for plane in range(first >> PLACE_BITS, (first >> PLACE_BITS) + 2):
        for row in range(-2, 4):
            prefetch(known, plane * known.shape[1] + place + row * trees.pitch)


@inline
def pixel_context(trees: Trees, known: Coefficients, stacked: NDArray[np.int64], node: int, n: int, why: int) -> int:
    return _PIXELS + _activity(trees, known, stacked, node, n, 2 * why + (shift_of(trees, node) == n))


@inline
def set_context(trees: Trees, known: Coefficients, stacked: NDArray[np.int64], nearest: int, n: int, flags: int) -> int:
    """For a set whose first member is `nearest`."""
    return _SETS + _activity(trees, known, stacked, nearest, n, 2 * flags + (shift_of(trees, nearest) > n))


@inline
def sign_context(trees: Trees, known: Coefficients, node: int) -> int:
    plane, place = split(node)
    band = int(np.int64(trees.bands[place]))
    context = 4 * min(band >> 2, 2) + (band & 3)
    for offset in (1, trees.pitch, 2, 2 * trees.pitch):
        pair = _at(known[plane], place, -offset) + _at(known[plane], place, offset)
        context = 3 * context + (pair > 0) + 2 * (pair < 0)
    return _SIGNS + context


@inline
def refinement_context(trees: Trees, known: Coefficients, node: int, n: int) -> int:
    size = min(abs(int(np.int64(known[split(node)]))) >> (n + 2), 2)
    return _REFINEMENTS + 2 * size + (shift_of(trees, node) == n)


@inline
def _activity(trees: Trees, known: Coefficients, stacked: NDArray[np.int64], node: int, n: int, kind: int) -> int:
    near = _bucket(_NEAR_BUCKETS, _near(trees, known, node) >> n)
    return (kind * _NEAR + near) * _STACKED + _bucket(_STACKED_BUCKETS, stacked[split(node)[1]] >> n)


@inline
def _bucket(table: NDArray[np.uint8], magnitude: int) -> int:
    return int(np.int64(table[np.uint64(min(magnitude, table.size - 1))]))


@inline
def _near(trees: Trees, known: Coefficients, node: int) -> int:
    """The magnitudes of the eight neighbours in the plane, those at the sides counting twice."""
    plane, place = split(node)
    values, pitch = known[plane], trees.pitch
    sides = _pair(values, place, 1) + _pair(values, place, pitch)
    return 2 * sides + _pair(values, place, pitch - 1) + _pair(values, place, pitch + 1)


@inline
def _pair(values: Coefficients, place: int, offset: int) -> int:
    return abs(_at(values, place, -offset)) + abs(_at(values, place, offset))


@inline
def _at(values: Coefficients, place: int, offset: int) -> int:
    return int(np.int64(values[place + np.uint64(offset)]))
