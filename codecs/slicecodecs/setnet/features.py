"""The linear stage, and the neighbourhood as the network sees it. Qn means a number scaled by 2**n."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline
from slicecodecs.setnet.history import ERRORS, offset
from slicecodecs.setnet.lanes import (
    LANES,
    Lanes,
    divide,
    equal,
    fill,
    highest,
    log2_q8,
    lowest,
    pair,
    pair_dot,
    pair_max,
    pair_min,
    pair_mul,
    pair_shift,
    pair_sub,
    select,
)
from slicecodecs.setnet.memory import load, store, word
from slicecodecs.setnet.neighbours import OWN_CELLS, REFERENCE_CELLS

SUMMARY_PAIRS = 6  # come first among the network's inputs
BOTH = 0x10001  # times a small number, puts it in both halves of a pair

_WEST = offset(0, -1)
_FLAT = tuple(offset(*cell) for cell in OWN_CELLS[:5])
_CLOSE = tuple(ERRORS + offset(*cell) for cell in OWN_CELLS[:3])
_WIDE = tuple(ERRORS + offset(*cell) for cell in OWN_CELLS[3:8])
_UNDER = tuple(ERRORS + offset(*cell) for cell in REFERENCE_CELLS[:4])


class Stencil(NamedTuple):
    """Where one plane finds its neighbours in the history, from the place of the pixel itself."""

    taps: NDArray[np.int32]  # pairs in Q12, which sum to one
    tap_cells: NDArray[np.int64]
    error_cells: NDArray[np.int64]
    pixel_cells: NDArray[np.int64]
    pixel_planes: NDArray[np.int64]  # where the plane of each pixel cell is: 0 for this one
    first: int  # where the references are
    second: int
    role: int  # a pair that tells the network the plane's role


@inline
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return lowest(highest(value, low), high)


@inline
def linear_guess(history: NDArray[np.int32], at: int, stencil: Stencil) -> tuple[Lanes, Lanes]:
    """The prediction in Q4, and a mask of where the nearest pixels are all alike. There it is simply their value."""
    total = fill(0)
    for tap in range(len(stencil.taps)):
        total += pair_dot(load(history, at + word(stencil.tap_cells, tap)), word(stencil.taps, tap))
    west = load(history, at + _WEST)
    alike, differences = pair(west, west), fill(0)
    for cell in _FLAT:
        differences = differences | load(history, at + cell) ^ alike
    flat = equal(differences, 0)
    return select(flat, west << 16 >> 12, total >> 8), flat


@inline
def _magnitude(history: NDArray[np.int32], at: int, cells: tuple[int, ...]) -> Lanes:
    total = fill(0)
    for cell in cells:
        errors = load(history, at + cell)
        total += pair_dot(pair_max(errors, pair_sub(0, errors)), BOTH)
    return total


@inline
def activity(history: NDArray[np.int32], at: int, stencil: Stencil) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sums of absolute errors: close by, further off, and at this place in each reference."""
    return (
        _magnitude(history, at, _CLOSE),
        _magnitude(history, at, _WIDE),
        _magnitude(history, at + stencil.first, _UNDER),
        _magnitude(history, at + stencil.second, _UNDER),
    )


@inline
def unit_and_gain(close: Lanes, wide: Lanes, drift: Lanes) -> tuple[Lanes, Lanes]:
    """About twenty times the local mean error, and its inverse. Their product just fits in an int16."""
    gain = highest(divide(32767, (close * 5 + wide * 2 + (drift >> 3) >> 2) + 3), 1)
    return divide(32767, gain), gain


@inline
def normalise(cells: Lanes, unit: Lanes, gain: Lanes) -> Lanes:
    """Pairs in Q8 of a sixteenth of the unit, so that one network serves noise of any strength."""
    limit = pair(unit, unit)
    return pair_shift(pair_mul(pair_max(pair_min(cells, limit), pair_sub(0, limit)), pair(gain, gain)), 3 * BOTH)


@inline
def put_neighbours(
    inputs: NDArray[np.int32],
    history: NDArray[np.int32],
    at: int,
    stencil: Stencil,
    guess: Lanes,
    unit: Lanes,
    gain: Lanes,
) -> None:
    """Errors as they are; pixels less the guess or, in a reference, less that plane's pixel at this place."""
    slot = SUMMARY_PAIRS * LANES
    for index in range(len(stencil.error_cells)):
        store(inputs, slot, normalise(load(history, at + word(stencil.error_cells, index)), unit, gain))
        slot += LANES
    for index in range(len(stencil.pixel_cells)):
        plane = word(stencil.pixel_planes, index)
        centre = load(history, at + plane) if plane else guess
        slope = pair_sub(load(history, at + word(stencil.pixel_cells, index)), pair(centre, centre))
        store(inputs, slot, normalise(slope, unit, gain))
        slot += LANES


@inline
def relative_size(total: Lanes, size: Lanes) -> Lanes:
    return log2_q8(total + 1) - size
