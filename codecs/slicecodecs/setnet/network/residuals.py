"""Codes one step's indices, given their distribution: a bin through rANS, then the plain bits within the bin.

An *index* is a pixel's rank or, where errors are allowed, the number of its quantiser step. None is negative,
so index 0 takes all the probability below it. That makes clipped noise and black backgrounds cheap.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.setnet.lanes import LANES, Lanes, below, equal, fill, highest, log2_q8, lowest, select, shift_unsigned
from slicecodecs.setnet.memory import lanes_in, load, store, word
from slicecodecs.setnet.network.lookups import SEARCHED, count_above, counts_above, pairs_at
from slicecodecs.setnet.network.rans import refill, remove_interval
from slicecodecs.setnet.network.tables import FRACTIONS, LEANS, NARROW_BINS, PRECISION, ROW, SCALES, TAILS, TOTAL

MOST_SCALE = SCALES + 4 * 12 - 1
SCRATCH_WORDS = 3 * LANES
MOST_INTERVALS = 3  # for a pixel: its bin, and up to sixteen plain bits


class Distribution(NamedTuple):
    row: Lanes  # where its counts start
    shift: Lanes  # Beyond the widest table, bins grow by this power of two.
    middle: Lanes  # the bin edge nearest to the mean, counted from just above index 0
    floor: Lanes  # the bin of index 0 where that is a narrow one, or else -1


@inner
def distribution(mean: Lanes, scale: Lanes, lean: Lanes, tail: Lanes) -> Distribution:
    """The mean is an index in Q4."""
    shift = highest(scale - (SCALES - 4), 0) >> 2
    place = highest((mean - 8 >> shift) + 9, (1 - NARROW_BINS) << 4)
    middle = place >> 4
    row = ((((scale - (shift << 2)) * LEANS + lean) * TAILS + tail) * FRACTIONS + (place >> 1 & 7)) * ROW
    return Distribution(row, shift, middle, select(below(middle, NARROW_BINS), ROW // 2 - 1 - middle, -1))


@inner
def _find_bins(
    counts: NDArray[np.int16], law: Distribution, slots: Lanes, active: Lanes, scratch: NDArray[np.int32]
) -> Lanes:
    """The bin that holds each lane's slot. The narrow bins are searched with no branch, so cache misses overlap."""
    store(scratch, 0, law.row)
    store(scratch, LANES, slots)
    above = counts_above(counts[NARROW_BINS:], scratch)
    outer = lanes_in(equal(above & SEARCHED - 1, 0) & active)  # above none of them, or all
    if outer:
        store(scratch, 2 * LANES, above)
        while outer:
            lane, outer = trailing_zeros(outer), outer & outer - 1
            row, slot = word(scratch, lane), word(scratch, LANES + lane)
            total = count_above(counts, row, slot) + count_above(counts, row + SEARCHED, slot)
            scratch[2 * LANES + lane] = total - NARROW_BINS
        above = load(scratch, 2 * LANES)
    return highest(ROW - NARROW_BINS - 1 - above, law.floor)


@inner
def _bins_of_residuals(residuals: Lanes) -> Lanes:
    sign = residuals >> 31
    distance = residuals ^ sign  # The two sides mirror each other: 0 and -1 are both next to the middle.
    doublings = log2_q8(highest(distance - (NARROW_BINS - 1), 1)) >> 8
    return (lowest(distance, NARROW_BINS) + doublings ^ sign) + ROW // 2


@inner
def _interval(
    counts: NDArray[np.int16], law: Distribution, bins: Lanes, active: Lanes, scratch: NDArray[np.int32]
) -> tuple[Lanes, Lanes]:
    """The start and span of each lane's bin."""
    store(scratch, 0, law.row + bins)
    ends = pairs_at(counts, scratch)
    start = ends & 0xFFFF & below(law.floor, bins) & active
    return start, select(active, (ends >> 16) - start & TOTAL - 1, TOTAL)


@inner
def _contents(law: Distribution, bins: Lanes, active: Lanes) -> tuple[Lanes, Lanes]:
    """A bin's lowest index, and the plain bits that follow it."""
    sign = bins - ROW // 2 >> 31
    distance = bins - ROW // 2 ^ sign
    bits = highest(distance - NARROW_BINS, 0)
    spread = (1 << bits) - 1
    least = (lowest(distance, NARROW_BINS) + spread + (spread & sign)) ^ sign
    above_floor = below(law.floor, bins)
    return ((law.middle + least << law.shift) + 1) & above_floor, lowest(bits + law.shift, 16) & above_floor & active


@inner
def put_indices(
    indices: Lanes,
    law: Distribution,
    active: Lanes,
    counts: NDArray[np.int16],
    intervals: NDArray[np.uint32],
    cursor: int,
    scratch: NDArray[np.int32],
) -> int:
    """Append the intervals that `write_intervals` will code, and return the new cursor."""
    bins = _bins_of_residuals((indices - 1 >> law.shift) - law.middle & active)
    start, span = _interval(counts, law, bins, active, scratch)
    store(intervals, cursor, span << 16 | start)
    cursor += LANES
    least, bits = _contents(law, bins, active)
    rest = indices - least
    while lanes_in(below(0, bits)):
        now = lowest(bits, PRECISION)
        store(intervals, cursor, ((1 << 16) + (rest & (1 << now) - 1)) << PRECISION - now)
        cursor, rest, bits = cursor + LANES, rest >> now, bits - now
    return cursor


@inner
def take_indices(
    state: Lanes,
    law: Distribution,
    active: Lanes,
    counts: NDArray[np.int16],
    words: NDArray[np.uint16],
    cursor: int,
    scratch: NDArray[np.int32],
) -> tuple[Lanes, Lanes, int]:
    """Return the indices, and the new state and cursor."""
    bins = _find_bins(counts, law, state & TOTAL - 1, active, scratch)
    start, span = _interval(counts, law, bins, active, scratch)
    state, cursor = refill(remove_interval(state, start, span), words, cursor)
    indices, bits = _contents(law, bins, active)
    done = fill(0)
    while lanes_in(below(done, bits)):
        now = lowest(bits - done, PRECISION)
        spare, slot = PRECISION - now, state & TOTAL - 1
        indices += slot >> spare << done
        state = shift_unsigned(state, PRECISION) << spare | slot & (1 << spare) - 1
        state, cursor = refill(state, words, cursor)
        done += now
    return indices & 0xFFFF, state, cursor
