"""The decisions of a code-block's coding passes (T.800 D.3).

The standard updates each coefficient's state as it goes. An encoder knows it all in advance, so we first work out
*when* each coefficient turns significant. Every context then follows from comparing times, for many at once.

A time is twice the number of a bit-plane, counted from 1 at the lowest, plus one in its significance propagation pass.
So higher is earlier. A neighbour that comes later in the scan is *seen* one step after it has turned significant.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.recode.integers import bit_length, wide
from slicecodecs.recode.jpeg_2000.geometry import HH, HL
from slicecodecs.recode.jpeg_2000.mq_coder import FIRST_REFINEMENT, FIRST_SIGN, RUN_LENGTH, UNIFORM, Bytes

PROPAGATION, REFINEMENT, CLEANUP = range(3)
AREA, BORDERED_AREA = 4096, 1026 * 6  # of the largest block, and with a border of one
LIST_BYTES = 3 * AREA  # room for one pass's decisions

# The rows of `facts`, which have a byte for each coefficient. Row k of the first eight has the time from which its
# zero coding context is above k.
_OWN, _NEAREST, _SIGN, _CROWDED, _DECISION, _PASS, _COUNT, FACTS = range(8, 16)
_NEVER = 1
_STRIPE = 4
_byte: Any = np.uint8  # numba widens every sum. Narrowing it again lets a vector hold eight times as many.


class Work(NamedTuple):
    magnitudes: NDArray[np.int32]
    times: Bytes  # with a border
    signs: NDArray[np.int8]  # with a border
    facts: Bytes
    lists: Bytes  # of the three passes' decisions


@inner
def load(block: NDArray[np.int32], left: int, width: int, most_planes: int, work: Work) -> int:
    """`block` has the tile's whole rows. Returns the number of bit-planes that are not empty."""
    stride, bits = width + 2, np.int32(0)
    for at in range(stride * (len(block) + 2)):
        work.times[at] = _NEVER
    for y in range(len(block)):
        row, magnitudes, inside = block[y, left:], work.magnitudes[y * width :], (y + 1) * stride + 1
        times, signs = work.times[inside:], work.signs[inside:]
        for x in range(width):
            magnitudes[x] = magnitude = np.int32(abs(row[x]) & (1 << most_planes) - 1)
            times[x], signs[x] = max(_NEVER, 2 * bit_length(magnitude)), -1 if row[x] < 0 else 1
            bits = np.int32(bits | magnitude)
    return bit_length(bits)


@inner
def _find_times(times: Bytes, width: int, height: int, is_causal: bool) -> None:
    """D.3.1: the propagation pass takes a coefficient that has a significant neighbour when the scan reaches it."""
    stride = width + 2
    for top in range(0, height, _STRIPE):
        for x in range(width):
            for row in range(min(_STRIPE, height - top)):
                around = times[(top + row) * stride + x :]
                middle, below = around[stride:], around[2 * stride :]
                earlier, later = max(around[0], around[1], middle[0]), middle[2]
                if row:
                    later = max(later, around[2])
                else:
                    earlier = max(earlier, around[2])
                if row < _STRIPE - 1:
                    earlier, later = max(earlier, below[0]), max(later, below[1], below[2])
                elif not is_causal:
                    later = max(later, below[0], below[1], below[2])
                middle[1] |= max(wide(earlier), wide(later) - 1) > middle[1]


@inner
def _sorted(one: int, other: int) -> tuple[int, int]:
    return max(one, other), min(one, other)


@inner
def _top_three(a: int, b: int, c: int, d: int) -> tuple[int, int, int]:
    (a, b), (c, d) = _sorted(a, b), _sorted(c, d)
    second, third = _sorted(min(a, c), max(b, d))
    return max(a, c), second, third


@inner
def _pull(seen: int, time: int, sign: np.int8) -> np.int8:
    return sign if seen >= time else np.int8(0)


@inner
def _survey_row(work: Work, y: int, width: int, orientation: int, is_causal: bool) -> None:
    stride, row = width + 2, y % _STRIPE
    above, level, below = work.times[y * stride :], work.times[(y + 1) * stride :], work.times[(y + 2) * stride :]
    signs_above, signs = work.signs[y * stride :], work.signs[(y + 1) * stride :]
    signs_below, facts = work.signs[(y + 2) * stride :], work.facts[y * width :]
    is_inner, is_last, one = _byte(row > 0), _byte(row == _STRIPE - 1), _byte(1)
    hidden = _byte(0 if is_causal and is_last else 0xFF)  # D.7: the stripe below does not count.
    for x in range(width):
        time, west, east, north = level[x + 1], level[x], _byte(level[x + 2] - one), above[x + 1]
        south = _byte(_byte(below[x + 1] - one) & hidden)
        south_west, south_east = _byte(_byte(below[x] - is_last) & hidden), _byte(_byte(below[x + 2] - one) & hidden)
        d1, d2, d3 = _top_three(above[x], _byte(above[x + 2] - is_inner), south_west, south_east)
        (h1, h2), (v1, v2) = _sorted(west, east), _sorted(north, south)
        if orientation == HL:
            h1, h2, v1, v2 = v1, v2, h1, h2
        if orientation == HH:  # Table D.1, where d2 is the time from which two diagonal neighbours are significant
            s1, s2, _ = _top_three(h1, h2, v1, v2)
            steps = (
                max(d1, s1),
                max(d1, s2),
                d1,
                max(d2, min(d1, s1)),
                max(d2, min(d1, s2)),
                d2,
                max(d3, min(d2, s1)),
                d3,
            )
        else:
            seventh = max(h2, min(h1, v1))
            steps = (
                max(h1, v1, d1),
                max(h1, v1, d2),
                max(h1, v1),
                max(h1, v2),
                h1,
                max(seventh, min(h1, d1)),
                seventh,
                h2,
            )
        facts[x], facts[AREA + x], facts[2 * AREA + x], facts[3 * AREA + x] = steps[:4]
        facts[4 * AREA + x], facts[5 * AREA + x], facts[6 * AREA + x], facts[7 * AREA + x] = steps[4:]
        facts[_OWN * AREA + x] = time

        under = _byte(max(below[x], below[x + 1], below[x + 2]) & hidden)
        facts[_NEAREST * AREA + x] = max(above[x], north, above[x + 2], west, level[x + 2], under)
        # D.3.4 looks at a column before any of its own coefficients is coded.
        facts[_CROWDED * AREA + x] = max(d1, west, east, south, _byte(north - is_inner), _byte(time - one))

        across = np.int8(_pull(west, time, signs[x]) + _pull(east, time, signs[x + 2]))  # Tables D.2 and D.3
        down = np.int8(_pull(north, time, signs_above[x + 1]) + _pull(south, time, signs_below[x + 1]))
        pull = np.int8(3 * (np.int8(across > 0) - np.int8(across < 0)) + np.int8(down > 0) - np.int8(down < 0))
        is_negative = signs[x + 1] < 0
        facts[_SIGN * AREA + x] = 128 * is_negative + 2 * (FIRST_SIGN + abs(pull)) + (is_negative != (pull < 0))


@inner
def survey(work: Work, width: int, height: int, orientation: int, is_causal: bool) -> None:
    """Works out all that holds for every bit-plane of the block that was loaded."""
    _find_times(work.times, width, height, is_causal)
    for y in range(height):
        _survey_row(work, y, width, orientation, is_causal)
    crowded = work.facts[_CROWDED * AREA :]
    for y in range(height):  # A stripe's first row gets the time of its whole column. A short stripe has no runs.
        first, row, floor = crowded[(y - y % _STRIPE) * width :], crowded[y * width :], _byte(255 * (y | 3 >= height))
        for x in range(width):
            first[x] = max(first[x], row[x], floor)


@inner
def _decide(work: Work, area: int, plane: int) -> None:
    """Each coefficient's pass and decision in this bit-plane, and whether its sign follows."""
    facts, cleanup, bit = work.facts, _byte(2 * plane), np.int32(1 << plane - 1)
    refined, refined_before = _byte(cleanup + 2), _byte(cleanup + 4)
    for at in range(area):
        is_propagated, own = facts[at] > cleanup, facts[_OWN * AREA + at]
        now, context = _byte(cleanup + is_propagated), _byte(0)
        for row in range(8):
            context = _byte(context + (facts[row * AREA + at] >= now))
        is_refined, value = own >= refined, work.magnitudes[at] & bit != 0
        refinement = _byte(2) if own >= refined_before else _byte(facts[_NEAREST * AREA + at] > cleanup)  # Table D.4
        context = _byte(FIRST_REFINEMENT + refinement) if is_refined else context
        facts[_DECISION * AREA + at] = 2 * context + value
        facts[_PASS * AREA + at] = 16 * (REFINEMENT if is_refined else PROPAGATION if is_propagated else CLEANUP)
        facts[_COUNT * AREA + at] = 1 + (value & ~is_refined)


@inner
def _append(work: Work, at: int, ends: int) -> int:
    """`ends` has 16 bits for each pass's list. The sign is written in any case, and counted if it is due."""
    facts, place = work.facts, np.uint64(at)
    shift = wide(facts[np.uint64(_PASS * AREA) + place])
    end = np.uint64(ends >> shift & 0xFFFF)
    work.lists[end] = facts[np.uint64(_DECISION * AREA) + place]
    work.lists[end + np.uint64(1)] = facts[np.uint64(_SIGN * AREA) + place]
    return ends + (wide(facts[np.uint64(_COUNT * AREA) + place]) << shift)


@inner
def list_decisions(work: Work, width: int, height: int, plane: int) -> tuple[int, int, int]:
    """Fills the three passes' lists, which start at multiples of LIST_BYTES. Returns where they end."""
    _decide(work, width * height, plane)
    facts, lists = work.facts, work.lists
    ends = REFINEMENT * LIST_BYTES << 16 | CLEANUP * LIST_BYTES << 32
    for top in range(0, height, _STRIPE):
        rows = min(_STRIPE, height - top)
        for at in range(top * width, (top + 1) * width):
            if facts[np.uint64(_CROWDED * AREA + at)] < 2 * plane:  # D.3.4: run-length coding
                run, end = 0, ends >> 32
                while run < _STRIPE and facts[np.uint64(_COUNT * AREA + at + run * width)] == 1:
                    run += 1
                lists[np.uint64(end)] = 2 * RUN_LENGTH + (run < _STRIPE)
                ends += 1 << 32
                if run < _STRIPE:
                    lists[end + 1], lists[end + 2] = 2 * UNIFORM + (run >> 1), 2 * UNIFORM + (run & 1)
                    lists[end + 3] = facts[_SIGN * AREA + at + run * width]
                    ends += 3 << 32
                    for row in range(run + 1, _STRIPE):
                        ends = _append(work, at + row * width, ends)
            elif rows == _STRIPE:
                for row in range(_STRIPE):
                    ends = _append(work, at + row * width, ends)
            else:
                for row in range(rows):
                    ends = _append(work, at + row * width, ends)
    return ends & 0xFFFF, ends >> 16 & 0xFFFF, ends >> 32
