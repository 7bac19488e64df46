"""Adaptive integers for the arithmetic coder: one of 64 tokens, learnt in each context, then raw bits.

    models = new_residual_models(contexts)                  # in Python, afresh for each stream
    encode_residual(encoder, models, context, residual)     # in a kernel; -2**17 to 2**17 - 1
    residual = decode_residual(decoder, models, context)

`encode_unsigned` and `decode_unsigned` do the same for 0 to 2**18 - 1. Garbage decodes to values
within those ranges. The caller keeps `context` within 0 to contexts - 1: nothing here checks it.

A context learns any shape of distribution, at a price of some 30 bytes. Its scale is what matters most,
so make contexts from `magnitudes.log_bucket` of the neighbours' magnitudes. A context that only
ever sees one small value costs 0.0014 bits a sample, so flat areas need no more than a context of their own.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.magnitudes import bit_length
from slicecodecs.coding.range_coder import (
    CERTAIN,
    PROBABILITY_BITS,
    RANGE,
    Coder,
    decode_raw,
    encode_raw,
    locate,
    narrow_decoder,
    narrow_encoder,
)
from slicecodecs.jit import inline

ResidualModels: TypeAlias = NDArray[np.int32]

# Values below 16 are tokens; then come four tokens to an octave, and from 2**14 on, two.
_RAW_BITS = np.array([0] * 16 + sorted([*range(2, 12)] * 4) + sorted([*range(13, 17)] * 2), np.int64)
_FIRST_VALUES = np.cumsum(1 << _RAW_BITS) - (1 << _RAW_BITS)
_TOKENS = 64

# A context's row holds the chance of a token below 0, 1, ... 64, then two counters.
_SEEN, _MEMORY, _ROW = _TOKENS + 1, _TOKENS + 2, _TOKENS + 8
_FINE_BITS = 14  # Kept beyond the coder's precision, so that slow learning does not stall.
_TOTAL = (CERTAIN - _TOKENS) << _FINE_BITS  # Each token is given one more count, so none is impossible.
_PRIOR_WEIGHT = 16
_TARGETS = np.repeat(np.array([0, _TOTAL], np.int32), _TOKENS)  # A window on this is the row of one certain token.


def new_residual_models(contexts: int, memory: int = 10) -> ResidualModels:
    """Each context follows about its last 2**memory values; `memory` is from 4 to 14."""
    models = np.zeros((contexts, _ROW), np.int32)
    models[:, : _TOKENS + 1] = np.arange(_TOKENS + 1) * (_TOTAL // _TOKENS)
    models[:, _SEEN], models[:, _MEMORY] = _PRIOR_WEIGHT, memory
    return models


@inline
def fold(residual: int) -> int:
    """0, -1, 1, -2, ... become 0, 1, 2, 3, ..."""
    return (residual << 1) ^ (residual >> 63)


@inline
def unfold(value: int) -> int:
    return (value >> 1) ^ -(value & 1)


@inline
def encode_residual(encoder: Coder, models: ResidualModels, context: int, residual: int) -> None:
    encode_unsigned(encoder, models, context, fold(residual))


@inline
def decode_residual(decoder: Coder, models: ResidualModels, context: int) -> int:
    return unfold(decode_unsigned(decoder, models, context))


@inline
def encode_unsigned(encoder: Coder, models: ResidualModels, context: int, value: int) -> None:
    row, token = models[np.uint64(context)], _token(value)
    unit = encoder[0][RANGE] >> PROBABILITY_BITS
    start = _start(row, token)
    narrow_encoder(encoder, unit * start, unit * (_start(row, token + 1) - start))
    _learn(row, token)
    encode_raw(encoder, value, _RAW_BITS[token])


@inline
def decode_unsigned(decoder: Coder, models: ResidualModels, context: int) -> int:
    row = models[np.uint64(context)]
    unit = decoder[0][RANGE] >> PROBABILITY_BITS
    token = _find(row, locate(decoder, unit, CERTAIN - 1))
    start = _start(row, token)
    narrow_decoder(decoder, unit * start, unit * (_start(row, token + 1) - start))
    _learn(row, token)
    if token < 16:
        return token
    return int(_FIRST_VALUES[token]) + decode_raw(decoder, _RAW_BITS[token])


@inline
def _token(value: int) -> int:
    if value < 16:
        return value
    length = bit_length(value)
    if length <= 14:
        return 4 * length - 8 + (value >> (length - 3))
    return min(2 * length + 24 + (value >> (length - 2)), _TOKENS - 1)


@inline
def _start(row: NDArray[np.int32], token: int) -> int:
    return int((row[np.uint64(token)] >> _FINE_BITS) + token)


@inline
def _find(row: NDArray[np.int32], count: int) -> int:
    """The token whose share holds `count`. The casts here and below keep the loops in 32-bit vector lanes."""
    reached = np.int32(0)
    for token in range(_TOKENS):
        reached = np.int32(reached + (np.int32((row[token] >> _FINE_BITS) + token) <= np.int32(count)))
    return int(np.int64(reached)) - 1


@inline
def _learn(row: NDArray[np.int32], token: int) -> None:
    shift = row[_MEMORY]
    if row[_SEEN] < 1 << shift:
        shift = bit_length(row[_SEEN]) - 1
        row[_SEEN] += 1
    for other in range(_TOKENS):
        row[other] += np.int32(_TARGETS[np.uint64(_TOKENS - 1 - token + other)] - row[other]) >> (shift & 15)
