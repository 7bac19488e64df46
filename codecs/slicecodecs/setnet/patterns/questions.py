"""Narrows down a pixel's rank by questions of the form "is it from this to that?"."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.range_coder import Coder
from slicecodecs.jit import inner
from slicecodecs.setnet.patterns.mixer import CONTEXTS, STAGES, Mixer, decide, stir

HINTS = 7
# Is it the favourite? The guess? Above the guess? In the nearest 1, 2, 4... that are left? In the lower half of those?
_FAVOURITE, _GUESS, _SIDE, _REACH, _HALF = range(STAGES)


class Clues(NamedTuple):
    hints: NDArray[np.int64]  # ranks that the pixel may well have, the likeliest last
    seeds: NDArray[np.int64]  # a hash for each context


@inner
def _set_contexts(mixer: Mixer, clues: Clues, stage: int, path: int, votes: int) -> None:
    mixer.contexts[0] = stir(clues.seeds[0], stage, votes)
    for context in range(1, CONTEXTS):
        mixer.contexts[context] = stir(clues.seeds[context], path + stage)
    mixer.contexts[1] = stir(mixer.contexts[1], votes % 9)


@inner
def code_rank(
    coder: Coder,
    decoding: bool,
    mixer: Mixer,
    clues: Clues,
    rank: int,
    favourite: int,
    guess: int,
    top: int,
    flat: bool,
) -> int:
    """Return the rank, which a decoder need not know. A flat pixel is already known not to be the favourite."""
    low, high, path, width, above = 0, top, 0, 1, False
    stage = _GUESS if flat else _FAVOURITE
    while low < high:
        if stage == _GUESS and guess == favourite:
            stage = _SIDE
        if stage == _FAVOURITE:
            first = last = favourite
        elif stage == _GUESS:
            first = last = guess
        elif stage == _SIDE:
            first, last = guess + 1, high
        elif stage == _REACH:
            first, last = (low, min(low + width - 1, high)) if above else (max(high - width + 1, low), high)
        else:
            first, last = low, low + high >> 1

        votes = 0  # For each hint a digit: it is ruled out, it says no, or it says yes.
        for hint in clues.hints:
            possible = low <= hint <= high and (stage == _FAVOURITE or hint != favourite)
            votes = 3 * votes + possible * (1 + (first <= hint <= last))
        _set_contexts(mixer, clues, stage, path, votes)
        yes = decide(coder, decoding, mixer, stage, first <= rank <= last)

        if yes:
            low, high = first, last
        elif stage >= _SIDE:
            low, high = (last + 1, high) if stage == _HALF or (stage == _REACH and above) else (low, first - 1)
        if stage >= _SIDE:
            path = stir(path, int(yes))
        if stage == _SIDE:
            above, high = yes, high if yes else guess - 1
        if stage == _REACH and not yes:
            width *= 2
        else:
            stage = min(stage + 1, _HALF)
    return min(low, top)
