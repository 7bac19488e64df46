"""Codes a plane's ranks in raster order. Flat pixels take one cheap decision, and the rest are mixed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.decisions import DecisionModels, decode_decision, encode_decision
from slicecodecs.coding.range_coder import Coder, exhausted
from slicecodecs.jit import inner, kernel
from slicecodecs.setnet.patterns.contexts import FLAT_CONTEXTS, flat_context, set_seeds
from slicecodecs.setnet.patterns.matches import recall, record
from slicecodecs.setnet.patterns.mixer import Mixer, stir
from slicecodecs.setnet.patterns.neighbourhood import (
    BORDER,
    COUNT,
    FIRST,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    SECOND,
    WEST,
    Near,
    Plane,
    adapt_taps,
    clamp,
    linear_guess,
)
from slicecodecs.setnet.patterns.questions import Clues, code_rank
from slicecodecs.setnet.patterns.window import AHEAD, above_first, roll


class Memory(NamedTuple):
    """What the coder has learnt so far, and room for the pixel in hand."""

    mixer: Mixer
    flat: DecisionModels
    matches: NDArray[np.int64]
    columns: NDArray[np.int64]  # a rolling hash of each
    taps: Near
    near: Near
    clues: Clues


@inner
def _rank(plane: Plane, at: int) -> int:
    return int(np.int64(plane.ranks[np.uint64(at)]))


@inner
def _code_mixed(coder: Coder, decoding: bool, plane: Plane, at: int, memory: Memory, wide_key: int, flat: bool) -> int:
    near, hints = memory.near, memory.clues.hints
    for index in range(COUNT):
        near[index] = _rank(plane, at + plane.places[index])
    west, north, north_east, north_west = near[WEST], near[NORTH], near[NORTH_EAST], near[NORTH_WEST]
    long_key = short_key = stir(4 << 16, plane.sample, west, north, north_east, north_west, near[FIRST], near[SECOND])
    for index in range(NORTH_WEST + 1, SECOND):
        long_key = stir(long_key, near[index])
    wide_rank, wide_hits = recall(memory.matches, wide_key)
    long_rank, long_hits = recall(memory.matches, long_key)
    short_rank, short_hits = recall(memory.matches, short_key)
    fine = linear_guess(near, memory.taps, plane.top_rank)
    guess = favourite = fine + 2 >> 2
    if flat:
        favourite = west
    elif wide_hits:
        favourite = wide_rank
    elif long_hits or short_hits > 1:
        favourite = long_rank if long_hits else short_rank
    elif west == north_west or north == north_west:
        favourite = west + north - north_west

    hints[1], hints[2], hints[3], hints[4] = near[FIRST], north_east, north, west
    hints[5], hints[6] = short_rank, long_rank
    hits, keys = 25 * wide_hits + 5 * long_hits + short_hits, (short_key, wide_key if wide_hits else long_key)
    set_seeds(memory.clues.seeds, plane, at, near, fine, favourite, hits, keys)
    rank = _rank(plane, at)
    rank = code_rank(coder, decoding, memory.mixer, memory.clues, rank, favourite, guess, plane.top_rank, flat)

    plane.misses[at] = clamp((rank << 2) - fine, 32767)
    if abs(rank - guess) > 8 and rank != west and rank != north:
        hints[0] = rank  # The last surprise, such as the colour of text, tends to come again.
    record(memory.matches, long_key, rank)
    record(memory.matches, short_key, rank)
    adapt_taps(near, memory.taps, (rank << 2) - fine)
    return rank


@inner
def _code_pixel(coder: Coder, decoding: bool, plane: Plane, at: int, memory: Memory, wide_key: int) -> int:
    """Return the rank."""
    west, (recalled, hits) = _rank(plane, at - 1), recall(memory.matches, wide_key)
    context = -1 if hits and recalled != west else flat_context(plane, at)
    if context >= 0:
        context, same = context + FLAT_CONTEXTS * hits, _rank(plane, at) == west
        if decoding:
            same = decode_decision(coder, memory.flat, context) == 1
        else:
            encode_decision(coder, memory.flat, context, same)
        if same:
            return west
    return _code_mixed(coder, decoding, plane, at, memory, wide_key, context >= 0)


@kernel(_nrt=False, no_cfunc_wrapper=True)
def scan(coder: Coder, decoding: bool, plane: Plane, memory: Memory) -> None:
    """Read or fill the plane's ranks, and fill its borders to the left and right."""
    ranks, columns, stride = plane.ranks, memory.columns, plane.columns + 2 * BORDER
    for left in range(plane.start, plane.start + plane.rows * stride, stride):
        if decoding and exhausted(coder):
            return
        right = left + plane.columns
        for at in range(left - BORDER, left):
            ranks[at] = ranks[left - stride]
        above, before = above_first(columns), 0
        for column in range(plane.columns):
            at, above = left + column, roll(above, columns[column + AHEAD])
            wide_key = stir(above, before, _rank(plane, at + plane.places[FIRST]), plane.sample)
            ranks[at] = rank = _code_pixel(coder, decoding, plane, at, memory, wide_key)
            record(memory.matches, wide_key, rank)
            columns[column], before = roll(columns[column], rank), roll(before, rank)
        for at in range(right, right + BORDER):
            ranks[at] = ranks[right - 1]
