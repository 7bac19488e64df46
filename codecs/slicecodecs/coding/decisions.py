"""Adaptive binary decisions for the arithmetic coder.

    models = new_decision_models(contexts)               # in Python, afresh for each stream
    encode_decision(encoder, models, context, bit)       # in a kernel; bit is 0 or 1
    bit = decode_decision(decoder, models, context)

The caller keeps `context` within 0 to contexts - 1: nothing here checks it.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.magnitudes import bit_length
from slicecodecs.coding.range_coder import CERTAIN, LOW, PROBABILITY_BITS, RANGE, Coder, narrow_decoder, narrow_encoder
from slicecodecs.jit import inline

DecisionModels: TypeAlias = NDArray[np.int32]

# A context averages a quick and a steady estimate of the chance of a 1. Both start as running means.
_QUICK, _STEADY, _SEEN = range(3)
_QUICK_SHIFT, _STEADY_SHIFT = 6, 9
_ESTIMATE_BITS = 28


def new_decision_models(contexts: int) -> DecisionModels:
    models = np.zeros((contexts, 4), np.int32)
    models[:, [_QUICK, _STEADY]] = 1 << (_ESTIMATE_BITS - 1)
    return models


@inline
def encode_decision(encoder: Coder, models: DecisionModels, context: int, bit: int) -> None:
    split = _width_of_one(encoder, models, context)
    narrow_encoder(encoder, 0 if bit else split, split if bit else encoder[0][RANGE] - split)
    _learn(models, context, 1 if bit else 0)


@inline
def decode_decision(decoder: Coder, models: DecisionModels, context: int) -> int:
    split = _width_of_one(decoder, models, context)
    bit = int(decoder[0][LOW] < split)
    rest = decoder[0][RANGE] - split
    narrow_decoder(decoder, 0 if bit else split, split if bit else rest)
    _learn(models, context, bit)
    return bit


@inline
def _width_of_one(coder: Coder, models: DecisionModels, context: int) -> int:
    at = np.uint64(context)
    chance = (np.int64(models[at, _QUICK]) + models[at, _STEADY]) >> (_ESTIMATE_BITS + 1 - PROBABILITY_BITS)
    return int((coder[0][RANGE] >> PROBABILITY_BITS) * min(max(chance, 1), CERTAIN - 1))


@inline
def _learn(models: DecisionModels, context: int, bit: int) -> None:
    at = np.uint64(context)
    quick_shift, steady_shift = _QUICK_SHIFT, _STEADY_SHIFT
    seen = models[at, _SEEN]
    if seen < 1 << _STEADY_SHIFT:
        models[at, _SEEN] = seen + 1
        steady_shift = bit_length(seen + 4) - 1
        quick_shift = min(quick_shift, steady_shift)
    target = bit << _ESTIMATE_BITS
    models[at, _QUICK] += (target - models[at, _QUICK]) >> quick_shift
    models[at, _STEADY] += (target - models[at, _STEADY]) >> steady_shift
