"""Codes a plane's ranks in raster order. Flat pixels take one cheap decision, and the rest are mixed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.decisions import DecisionModels, decode_decision, encode_decision
from slicecodecs.coding.magnitudes import bit_length
from slicecodecs.coding.range_coder import Coder, exhausted
from slicecodecs.jit import inner, kernel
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
    adapt_taps,
    clamp,
    linear_guess,
    recall,
    record,
)
from slicecodecs.setnet.patterns.questions import Clues, code_rank

FLAT_CONTEXTS = 4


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


class Memory(NamedTuple):
    """What the coder has learnt so far, and room for the pixel in hand."""

    mixer: Mixer
    flat: DecisionModels
    matches: NDArray[np.int64]  # hashed: the key in 32 bits, the hits in 2 and the rank that followed in 16
    taps: Near
    near: Near
    clues: Clues


@inner
def _coarse(value: int) -> int:
    return bit_length(value) if value >= 0 else -bit_length(-value)


@inner
def _differ(plane: Plane, at: int, start: int, stop: int, rank: int) -> int:
    differences = 0
    for index in range(start, stop):
        differences |= plane.ranks[np.uint64(at + plane.places[index])] ^ rank
    return differences


@inner
def _flat_context(plane: Plane, at: int) -> int:
    """-1 unless the nearest neighbours in each plane are all alike."""
    west, first, second = (
        plane.ranks[at - 1],
        plane.ranks[at + plane.places[FIRST]],
        plane.ranks[at + plane.places[SECOND]],
    )
    if _differ(plane, at, 1, 10, west) | _differ(plane, at, FIRST + 1, SECOND, first):
        return -1
    if _differ(plane, at, SECOND + 1, SECOND + 2, second):
        return -1
    return (west == first) + 2 * (_differ(plane, at, 10, 14, west) == 0)


@inner
def _set_seeds(
    seeds: NDArray[np.int64], plane: Plane, at: int, near: Near, fine: int, favourite: int, hits: int, short_key: int
) -> None:
    guess, likeness, rough = fine + 2 >> 2, 0, 0
    for index in range(COUNT):
        like = favourite if index < FIRST else near[FIRST if index < SECOND else SECOND]
        likeness = 2 * likeness + (near[index] == like)
    for index in range(8):
        rough += abs(plane.misses[at + plane.places[index]]) * (2 if index <= NORTH else 1)
    level, lead = bit_length(rough * rough), _coarse(favourite - guess)
    seeds[0] = stir(0, hits, level >> 2)
    seeds[1] = stir(1 << 16, hits, lead, level >> 1)
    seeds[2] = stir(2 << 16, level, lead, fine & 3)
    seeds[3] = stir(3 << 16, plane.sample, guess, favourite, level >> 3)
    seeds[4] = stir(short_key, guess, favourite)
    seeds[5] = stir(5 << 26, likeness, (near[FIRST] == favourite) + 2 * (lead == 0))
    seeds[6] = stir(
        6 << 16, _coarse(near[WEST] - guess), _coarse(near[NORTH] - guess), _coarse(near[NORTH_EAST] - guess), lead
    )
    if plane.references:
        same = (
            (near[FIRST] == near[SECOND]) + 2 * (near[FIRST + 1] == near[WEST]) + 4 * (near[FIRST + 2] == near[NORTH])
        )
        under = _coarse(plane.misses[at + plane.places[FIRST]])
        seeds[7] = stir(8 << 16, plane.sample, clamp(near[FIRST] - guess, 6), under, same, lead)
    else:
        seeds[7] = stir(7 << 16, likeness >> 15, lead, level >> 2)


@inner
def _code_pixel(coder: Coder, decoding: bool, plane: Plane, at: int, memory: Memory, flat: bool) -> None:
    near, hints = memory.near, memory.clues.hints
    for index in range(COUNT):
        near[index] = plane.ranks[np.uint64(at + plane.places[index])]
    west, north, north_east, north_west = near[WEST], near[NORTH], near[NORTH_EAST], near[NORTH_WEST]
    long_key = short_key = stir(4 << 16, plane.sample, west, north, north_east, north_west, near[FIRST], near[SECOND])
    for index in range(NORTH_WEST + 1, SECOND):
        long_key = stir(long_key, near[index])
    (long_rank, long_hits), (short_rank, short_hits) = (
        recall(memory.matches, long_key),
        recall(memory.matches, short_key),
    )
    fine = linear_guess(near, memory.taps, plane.top_rank)
    guess = favourite = fine + 2 >> 2
    if flat:
        favourite = west
    elif long_hits or short_hits > 1:
        favourite = long_rank if long_hits else short_rank
    elif west == north_west or north == north_west:
        favourite = west + north - north_west

    hints[1], hints[2], hints[3], hints[4], hints[5], hints[6] = (
        near[FIRST],
        north_east,
        north,
        west,
        short_rank,
        long_rank,
    )
    _set_seeds(memory.clues.seeds, plane, at, near, fine, favourite, 5 * long_hits + short_hits, short_key)
    rank = int(np.int64(plane.ranks[at]))
    rank = code_rank(coder, decoding, memory.mixer, memory.clues, rank, favourite, guess, plane.top_rank, flat)

    plane.ranks[at], plane.misses[at] = rank, clamp((rank << 2) - fine, 32767)
    if abs(rank - guess) > 8 and rank != west and rank != north:
        hints[0] = rank  # The last surprise, such as the colour of text, tends to come again.
    record(memory.matches, long_key, rank)
    record(memory.matches, short_key, rank)
    adapt_taps(near, memory.taps, (rank << 2) - fine)


@kernel(_nrt=False, no_cfunc_wrapper=True)
def scan(coder: Coder, decoding: bool, plane: Plane, memory: Memory) -> None:
    """Read or fill the plane's ranks, and fill its borders to the left and right."""
    ranks, stride = plane.ranks, plane.columns + 2 * BORDER
    for left in range(plane.start, plane.start + plane.rows * stride, stride):
        if decoding and exhausted(coder):
            return
        right = left + plane.columns
        for at in range(left - BORDER, left):
            ranks[at] = ranks[left - stride]
        for at in range(left, right):
            context, same = _flat_context(plane, at), False
            if context >= 0 and decoding:
                same = decode_decision(coder, memory.flat, context) == 1
            elif context >= 0:
                same = ranks[at] == ranks[at - 1]
                encode_decision(coder, memory.flat, context, same)
            if same:
                ranks[at] = ranks[at - 1]
            else:
                _code_pixel(coder, decoding, plane, at, memory, context >= 0)
        for at in range(right, right + BORDER):
            ranks[at] = ranks[right - 1]
