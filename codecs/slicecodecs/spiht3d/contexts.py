"""The arithmetic coder's contexts. The paper leaves them open; ours come from what is known of nearby coefficients."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.magnitudes import log_bucket
from slicecodecs.jit import inline
from slicecodecs.spiht3d.lifting import Coefficients
from slicecodecs.spiht3d.trees import Trees, shift_of, split

# Why a pixel is being tested: it is in the LIP, or its set has just been split. In that case it
# matters whether a sibling has proved significant, and if none has, whether this is the last.
LISTED, AFTER_SIGNIFICANT, AFTER_NONE, LAST_CHANCE = range(4)

_NEAR, _STACKED = 14, 10  # buckets
_PIXELS = 0
_SETS = _PIXELS + 8 * _NEAR * _STACKED
_SIGNS = _SETS + 8 * _NEAR * _STACKED
_REFINEMENTS = _SIGNS + 12 * 3**4
CONTEXTS = _REFINEMENTS + _NEAR + 1


@inline
def note_significant(trees: Trees, stacked: NDArray[np.int64], node: int, n: int) -> None:
    """Sum the thresholds passed around each place in all planes, since an edge shows in every axial band."""
    _, place = split(node)
    for y in range(-1, 2):
        for x in range(-1, 2):
            stacked[place + np.uint64(y * trees.pitch + x)] += 1 << n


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
    if abs(known[split(node)]) >> (n + 2):  # After the first, refinement bits are close to random.
        return _REFINEMENTS + _NEAR
    return _REFINEMENTS + min(log_bucket(_near(trees, known, node) >> (n + 2), 1), _NEAR - 1)


@inline
def _activity(trees: Trees, known: Coefficients, stacked: NDArray[np.int64], node: int, n: int, kind: int) -> int:
    near = min(log_bucket(_near(trees, known, node) >> n, 1), _NEAR - 1)
    return (kind * _NEAR + near) * _STACKED + min(log_bucket(stacked[split(node)[1]] >> n, 0), _STACKED - 1)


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
