"""The contexts in which a pixel is coded: a plain one if it is flat, and otherwise the seeds of the mixer's."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.magnitudes import bit_length
from slicecodecs.jit import inner
from slicecodecs.setnet.patterns.mixer import stir
from slicecodecs.setnet.patterns.neighbourhood import COUNT, FIRST, NORTH, NORTH_EAST, SECOND, WEST, Near, Plane, clamp

FLAT_CONTEXTS = 4


@inner
def _differ(plane: Plane, at: int, start: int, stop: int, rank: int) -> int:
    differences = 0
    for index in range(start, stop):
        differences |= plane.ranks[np.uint64(at + plane.places[index])] ^ rank
    return differences


@inner
def flat_context(plane: Plane, at: int) -> int:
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
def _coarse(value: int) -> int:
    return bit_length(value) if value >= 0 else -bit_length(-value)


@inner
def set_seeds(
    seeds: NDArray[np.int64],
    plane: Plane,
    at: int,
    near: Near,
    fine: int,
    favourite: int,
    hits: int,
    keys: tuple[int, int],
) -> None:
    """The keys are hashes of a small neighbourhood and of a large one."""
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
    seeds[4] = stir(keys[0], guess, favourite)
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
    seeds[8] = stir(keys[1], favourite, guess)
