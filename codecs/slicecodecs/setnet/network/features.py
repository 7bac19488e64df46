"""The linear stage, and the neighbourhood as the network sees it. Qn means a number scaled by 2**n."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.setnet.lanes import (
    LANES,
    Lanes,
    below,
    divide,
    equal,
    fill,
    first_half,
    highest,
    log2_q8,
    lowest,
    pair,
    pair_abs,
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
from slicecodecs.setnet.network.history import DRIFT, ERRORS, PIXELS, offset
from slicecodecs.setnet.network.stencils import Stencil

NOISE_PAIRS, SUMMARY_PAIRS = 3, 7  # As many as the model asks for come first among the network's inputs.
_BOTH = 0x10001  # times a small number, puts it in both halves of a pair

_WEST, _NORTH_EAST, _FAR_NORTH_EAST, _SOUTH_EAST = offset(0, -1), offset(1, 1), offset(1, 3), offset(-2, 2)
_FLAT = tuple(PIXELS + offset(*cell) for cell in OWN_CELLS[:5])
_CLOSE = tuple(ERRORS + offset(*cell) for cell in OWN_CELLS[:3])
_WIDE = tuple(ERRORS + offset(*cell) for cell in OWN_CELLS[3:8])
_UNDER = tuple(ERRORS + offset(*cell) for cell in REFERENCE_CELLS[:4])


class Tile(NamedTuple):
    period: int
    present: NDArray[np.int8]  # skewed: -1 at pixels to be coded, 0 in gaps and padding
    left: int  # Q16 coordinates, from 0 to 512 across the whole image
    across: int
    top: int
    down: int


class Activity(NamedTuple):
    """Sums of absolute errors."""

    close: Lanes
    wide: Lanes
    under: Lanes  # at this place in the first reference
    drift: Lanes  # Q8


@inner
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return lowest(highest(value, low), high)


@inner
def linear_guess(history: NDArray[np.int32], at: int, stencil: Stencil) -> tuple[Lanes, Lanes]:
    """The prediction in Q4, and a mask of where the nearest pixels are all alike. There it is simply their value."""
    total = fill(0)
    for tap in range(len(stencil.taps)):
        total += pair_dot(load(history, at + word(stencil.tap_cells, tap)), word(stencil.taps, tap))
    west = load(history, at + PIXELS + _WEST)
    alike, differences = pair(west, west), fill(0)
    for cell in _FLAT:
        differences = differences | pair_sub(load(history, at + cell), alike)
    flat = equal(differences, 0)
    return select(flat, first_half(west) << 4, total >> 8), flat


@inner
def filler(history: NDArray[np.int32], at: int) -> Lanes:
    """Gaps and padding take after their neighbours, so that the edge of the image is no edge to the model."""
    return first_half(load(history, at + PIXELS + _WEST)) + first_half(load(history, at + PIXELS + _NORTH_EAST)) >> 1


@inner
def drift_so_far(history: NDArray[np.int32], at: int) -> Lanes:
    return load(history, at + DRIFT + _WEST) + load(history, at + DRIFT + _FAR_NORTH_EAST) >> 1


@inner
def _magnitude(history: NDArray[np.int32], at: int, cells: tuple[int, ...]) -> Lanes:
    total = fill(0)
    for cell in cells:
        total += pair_dot(pair_abs(load(history, at + cell)), _BOTH)
    return total


@inner
def activity_at(history: NDArray[np.int32], at: int, stencil: Stencil) -> Activity:
    close, wide = _magnitude(history, at, _CLOSE), _magnitude(history, at, _WIDE)
    return Activity(close, wide, _magnitude(history, at + stencil.first, _UNDER), drift_so_far(history, at))


@inner
def unit_and_gain(activity: Activity) -> tuple[Lanes, Lanes]:
    """About twenty times the local mean error, and its inverse. Their product just fits in an int16."""
    gain = highest(divide(32767, (activity.close * 5 + activity.wide * 2 + (activity.drift >> 3) >> 2) + 3), 1)
    return divide(32767, gain), gain


@inner
def _relative(total: Lanes, size: Lanes) -> Lanes:
    return log2_q8(total + 1) - size


@inner
def put_noise(
    inputs: NDArray[np.int32],
    history: NDArray[np.int32],
    at: int,
    stencil: Stencil,
    activity: Activity,
    unit: Lanes,
) -> None:
    """The summary's first pairs: how strong the noise is at each distance, as logarithms."""
    size = log2_q8(unit + 1)
    ahead = load(history, at + stencil.first + DRIFT + _SOUTH_EAST)
    store(inputs, 0, pair(size - 1792 >> 1, _relative(activity.close * 3, size)))
    store(inputs, LANES, pair(_relative(activity.wide * 2, size), _relative(activity.drift, size) - 1024))
    under = _relative(activity.under * 2, size) & below(0, activity.under)
    store(inputs, 2 * LANES, pair(under, _relative(ahead, size) - 1024 & below(0, ahead)))


@inner
def put_setting(
    inputs: NDArray[np.int32], linear: Lanes, unit: Lanes, tile: Tile, column: Lanes, row: Lanes, role: int
) -> None:
    """The rest of the summary. Noise varies with brightness, in CT with position, and if enlarged with odd and even."""
    guess = linear + 8 >> 4
    store(inputs, 3 * LANES, pair(divide(linear - (guess << 4) << 8, unit), log2_q8(guess + 1) - 2048 >> 1))
    x, y = column * tile.across + tile.left >> 16, row * tile.down + tile.top >> 16
    store(inputs, 4 * LANES, pair(x - 256, y - 256))
    store(inputs, 5 * LANES, fill(role))
    store(inputs, 6 * LANES, pair(((column & 1) << 8) - 128, ((row & 1) << 8) - 128))


@inner
def _normalise(cells: Lanes, limit: Lanes, gain: Lanes) -> Lanes:
    """Pairs in Q8 of a sixteenth of the unit, so that one network serves noise of any strength."""
    return pair_shift(pair_mul(pair_max(pair_min(cells, limit), pair_sub(0, limit)), gain), 3 * _BOTH)


@inner
def put_neighbours(
    inputs: NDArray[np.int32],
    history: NDArray[np.int32],
    at: int,
    stencil: Stencil,
    guess: Lanes,
    fine_bits: int,
    unit: Lanes,
    gain: Lanes,
) -> None:
    """Errors as they are; pixels less the guess or, in a reference, less that plane's pixel at this place."""
    slot, limit, gain = 0, pair(unit, unit), pair(gain, gain)
    for index in range(len(stencil.error_cells)):
        store(inputs, slot, _normalise(load(history, at + word(stencil.error_cells, index)), limit, gain))
        slot += LANES
    for index in range(len(stencil.pixel_cells)):
        plane = word(stencil.pixel_planes, index)
        centre = load(history, at + PIXELS + plane) if plane else guess
        slope = pair_sub(load(history, at + word(stencil.pixel_cells, index)), pair(centre, centre))
        store(inputs, slot, _normalise(pair_shift(slope, fine_bits * _BOTH), limit, gain))
        slot += LANES
