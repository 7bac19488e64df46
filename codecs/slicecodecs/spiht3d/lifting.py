"""The four reversible integer filters (equations 2 to 5), as lifting steps on interleaved samples."""

import functools
from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import kernel

Filter: TypeAlias = Literal["S+P", "I(2,2)", "I(4,2)", "I(2+2,2)"]
Coefficients: TypeAlias = NDArray[np.int32]

# A step adds sign * floor((rounding + sum of weight * neighbour) / 16) to the sample at its place.
_Step: TypeAlias = tuple[int, int, int, dict[int, int]]  # place, sign, rounding, {offset: weight}
_TAPS = 4
_LOW, _HIGH = 0, 1

_PREDICT_LINEAR = (_HIGH, -1, 8, {-1: 8, 1: 8})
_PREDICT_CUBIC = (_HIGH, -1, 8, {-3: -1, -1: 9, 1: 9, 3: -1})
_UPDATE = (_LOW, 1, 8, {-1: 4, 1: 4})
_PREDICT_AGAIN = (_HIGH, -1, 8, {-3: -1, -1: 1, 1: 1, 3: -1})
_INTERPOLATING = {
    "I(2,2)": (_PREDICT_LINEAR, _UPDATE),
    "I(4,2)": (_PREDICT_CUBIC, _UPDATE),
    "I(2+2,2)": (_PREDICT_LINEAR, _UPDATE, _PREDICT_AGAIN),
}


def analyse(lines: Coefficients, wavelet: Filter) -> None:
    """Replace two or more lines, along the first axis, by their low band followed by their high band."""
    work = np.array(lines, order="C")
    _lift(work.reshape(len(work), -1), _program(wavelet, len(work)), False)
    lows = (len(work) + 1) // 2
    lines[:lows], lines[lows:] = work[::2], work[1::2]


def synthesise(lines: Coefficients, wavelet: Filter) -> None:
    """Undo `analyse`."""
    work = np.empty(lines.shape, np.int32)
    lows = (len(work) + 1) // 2
    work[::2], work[1::2] = lines[:lows], lines[lows:]
    _lift(work.reshape(len(work), -1), _program(wavelet, len(work)), True)
    lines[...] = work


@functools.lru_cache(maxsize=64)
def _program(wavelet: Filter, length: int) -> NDArray[np.int32]:
    """A row for each step: its place, sign and rounding, then four places to read, then their weights."""
    rows = []
    for place, sign, rounding, weights in _s_plus_p(length) if wavelet == "S+P" else _interpolating(wavelet, length):
        taps = [*weights.items(), *[(min(weights), 0)] * (_TAPS - len(weights))]
        sources = [_mirrored(place + offset, length) for offset, _ in taps]
        rows.append([place, sign, rounding, *sources, *(weight for _, weight in taps)])
    return np.array(rows, np.int32)


def _interpolating(wavelet: Filter, length: int) -> Iterator[_Step]:
    for first, sign, rounding, weights in _INTERPOLATING[wavelet]:
        for place in range(first, length, 2):
            yield place, sign, rounding, weights


def _s_plus_p(length: int) -> Iterator[_Step]:
    """The S transform, then a prediction of its high band with the paper's 3/16, 8/16 and 6/16.

    Equation 5 also prints a term in -1/16. With it a ramp would not be predicted exactly, so it is left out.
    """
    highs = range(_HIGH, length, 2)
    for place in highs:
        yield place, -1, 0, {-1: 16}
        yield place - 1, 1, 0, {1: 8}
    for place in highs:
        if place > 1 and place + 2 < length:
            yield place, 1, 8, {-3: 3, -1: 5, 1: -8, 2: 6}
        elif place > 1:  # At either end, a quarter of the nearest slope of the low band.
            yield place, 1, 8, {-3: 4, -1: -4}
        elif length > 2:
            yield place, 1, 8, {-1: 4, 1: -4}


def _mirrored(place: int, length: int) -> int:
    """Reflect about the first and last samples, which keeps lows on lows and highs on highs."""
    place %= 2 * (length - 1)
    return min(place, 2 * (length - 1) - place)


@kernel()
def _lift(lines: Coefficients, program: NDArray[np.int32], undo: bool) -> None:
    """Run the program on whole lines at once, in place. The sums wrap at 32 bits, which only garbage reaches."""
    for number in range(len(program)):
        step = program[len(program) - 1 - number if undo else number]
        target, sign, rounding = lines[step[0]], -step[1] if undo else step[1], step[2]
        a, b, c, d = lines[step[3]], lines[step[4]], lines[step[5]], lines[step[6]]
        weight_a, weight_b, weight_c, weight_d = step[7], step[8], step[9], step[10]
        for at in range(target.size):
            total = np.int32(rounding + weight_a * a[at] + weight_b * b[at] + weight_c * c[at] + weight_d * d[at])
            target[at] += sign * np.int32(total >> 4)
