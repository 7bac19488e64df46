"""Sixteen interleaved rANS coders (Duda, 2013) with 32-bit states, which share one stream of 16-bit words.

An *interval* is a start and a span among TOTAL slots. A lane with nothing to code takes them all, which costs nothing.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.setnet.lanes import LANES, Lanes, equal, select, shift_unsigned
from slicecodecs.setnet.memory import deal
from slicecodecs.setnet.network.tables import PRECISION, TOTAL

LOWEST_STATE = 1 << 16
STATE_WORDS = 2 * LANES


@inner
def refill(state: Lanes, words: NDArray[np.uint16], cursor: int) -> tuple[Lanes, int]:
    low = equal(shift_unsigned(state, 16), 0)
    fresh, cursor = deal(words, cursor, low)
    return select(low, state << 16 | fresh, state), cursor


@inner
def remove_interval(state: Lanes, start: Lanes, span: Lanes) -> Lanes:
    return span * shift_unsigned(state, PRECISION) + (state & TOTAL - 1) - start


@kernel()
def write_intervals(intervals: NDArray[np.uint32], words: NDArray[np.uint16]) -> int:
    """Code intervals (span << 16 | start, a step at a time) into the end of `words`; return where they begin."""
    states = np.full(LANES, LOWEST_STATE, np.uint32)
    at = np.uint64(len(words) - 1)
    for index in range(len(intervals) - 1, -1, -1):  # The decoder gets the last one in first.
        interval, state = intervals[np.uint64(index)], states[index & LANES - 1]
        start, span = np.uint32(interval & 0xFFFF), np.uint32(interval >> 16)
        full = np.uint64(state >> 32 - PRECISION >= span)
        words[at] = state  # kept only if the state is full: a branch here would be unpredictable
        at -= full
        state = np.uint32(state >> np.uint64(16) * full)
        states[index & LANES - 1] = state + np.uint32(state // span) * (TOTAL - span) + start
    begin = int(at) + 1 - STATE_WORDS
    for lane in range(LANES):
        words[begin + lane], words[begin + LANES + lane] = states[lane], states[lane] >> 16
    return begin
