"""Codes yes-or-no decisions by logistic mixing of what several contexts have seen (Mahoney, 2005)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.range_coder import CERTAIN, LOW, PROBABILITY_BITS, RANGE, Coder, narrow_decoder, narrow_encoder
from slicecodecs.jit import inner
from slicecodecs.prefetch import prefetch
from slicecodecs.setnet.logistic import logistic_tail

CONTEXTS = 9
STAGES = 5  # kinds of decision; each has its own weights
_TRUSTS = 6  # An input has a weight for each of these classes of how often its context has come up.
_MOST_LOGIT = 4095  # Q8, to base 2
_MOST_SEEN = 255
_MOST_WEIGHT = 1 << 22

_CHANCES = np.clip(logistic_tail(np.arange(_MOST_LOGIT + 1)) >> 14, 1, None)
_SQUASH = np.concatenate([_CHANCES[:0:-1], CERTAIN - _CHANCES]).astype(np.uint16)
_STRETCH = (np.searchsorted(_SQUASH, 16 * np.arange(4096) + 8) - _MOST_LOGIT).astype(np.int16)
_RATES = (2 * CERTAIN // (2 * np.arange(_MOST_SEEN + 1) + 3)).astype(np.int32)
_TRUST = np.searchsorted([1, 2, 4, 10, 40], np.arange(_MOST_SEEN + 1)).astype(np.uint8)


class Mixer(NamedTuple):
    counters: NDArray[np.uint32]  # hashed: a check in 8 bits, the times seen in 8, and the chance of a yes in 16
    weights: NDArray[np.int32]  # Q16
    contexts: NDArray[np.int64]  # The caller fills these with hashes before each decision.
    notes: NDArray[np.int64]  # for each context: its counter's place, its weight's place, and its logit

    @classmethod
    def blank(cls, counters: int) -> "Mixer":
        weights = np.full(STAGES * CONTEXTS * _TRUSTS, 14000, np.int32)
        contexts, notes = np.zeros(CONTEXTS, np.int64), np.zeros((CONTEXTS, 3), np.int64)
        return cls(np.zeros(counters, np.uint32), weights, contexts, notes)


@inner
def stir(seed: int, *values: int) -> int:
    """Add values to a 32-bit hash."""
    for value in values:
        product = (seed + value + 1) * 0x2F0B4C47 & 0xFFFFFFFF
        seed = product ^ product >> 15
    return seed


@inner
def decide(coder: Coder, decoding: bool, mixer: Mixer, stage: int, answer: bool) -> bool:
    """Encode the answer, or decode one, and learn from it."""
    counters, weights, contexts, notes = mixer
    for context in range(CONTEXTS):
        prefetch(counters, contexts[context] & len(counters) - 1)
    total = 0
    for context in range(CONTEXTS):
        place, check = np.uint64(contexts[context] & len(counters) - 1), contexts[context] >> 24 | 1
        ours = -np.int64(counters[place] >> 24 == check)  # a mask, since a branch here would be unpredictable
        counter = counters[place] & ours | (check << 24 | CERTAIN // 2) & ~ours
        counters[place] = counter
        weight = (stage * CONTEXTS + context) * _TRUSTS + _TRUST[counter >> 16 & 255]
        logit = _STRETCH[counter >> 4 & 4095]
        notes[context, 0], notes[context, 1], notes[context, 2] = place, weight, logit
        total += weights[weight] * logit
    chance = np.int64(_SQUASH[min(max(total >> 16, -_MOST_LOGIT), _MOST_LOGIT) + _MOST_LOGIT])

    whole = coder[0][RANGE]
    split = (whole >> PROBABILITY_BITS) * chance
    if decoding:
        answer = coder[0][LOW] < split
        narrow_decoder(coder, 0 if answer else split, split if answer else whole - split)
    else:
        narrow_encoder(coder, 0 if answer else split, split if answer else whole - split)

    target = CERTAIN - 1 if answer else 0
    for context in range(CONTEXTS):
        place, weight, logit = np.uint64(notes[context, 0]), np.uint64(notes[context, 1]), notes[context, 2]
        change = (target - chance) * logit + (1 << 15) >> 16
        weights[weight] = min(max(weights[weight] + change, -_MOST_WEIGHT), _MOST_WEIGHT)
        counter = np.int64(counters[place])
        seen = counter >> 16 & 255
        counter += (target - (counter & 0xFFFF)) * _RATES[seen] >> 16
        counters[place] = counter + (np.int64(seen < _MOST_SEEN) << 16)
    return answer
