"""The frozen distributions of the residual, built by integer arithmetic alone.

Each is a blend of a near-Gaussian and a wider logistic, cut into 64 bins. The middle 32 bins hold one residual each.
The outer ones widen, and plain bits then tell the residuals of a bin apart.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from slicecodecs.setnet.memory import ROW, aligned_zeros

PRECISION = 15
TOTAL = 1 << PRECISION
SCALES, SHAPES, FRACTIONS = 28, 6, 8  # Scales are a quarter of an octave apart.
NARROW_BINS = 16  # on each side

_SIDE_BITS = [0] * NARROW_BINS + [1, 1, 1, 1, 2, 2, 4, 4, 6, 7, 8, 9, 10, 11, 12, 16]
_SIDE_EDGES = np.cumsum([0] + [1 << bits for bits in _SIDE_BITS[:-1]])
BIN_BITS = np.array(_SIDE_BITS[::-1] + _SIDE_BITS)
BIN_EDGES = np.concatenate([[-32768], -_SIDE_EDGES[:0:-1], _SIDE_EDGES]).astype(np.int16)  # each bin's lowest
BINS = (BIN_EDGES.astype(np.int32) << 16 | BIN_BITS).astype(np.int32)

_ONE = 1 << 30
_ROOT = 1070838486  # 2 ** (-1 / 256) in Q30
_BLENDS = np.array([30, 78, 187, 387, 637, 837])  # the logistic's share in Q10, for each shape


@functools.cache
def cumulative_counts() -> NDArray[np.int16]:
    """For each scale, shape and fraction, where each of the 64 bins starts among TOTAL slots. A zero follows."""
    inverse_scale = _half_to_the(64 * np.arange(SCALES)) * 20 >> 14  # Q16; the narrowest scale is 1 / 20
    eighths = 8 * BIN_EDGES[1:].astype(np.int64) + 4 - np.arange(FRACTIONS)[:, None]  # from the mean to each edge
    z = np.minimum(np.abs(eighths) * inverse_scale[:, None, None, None] >> 7, 40 << 12)  # Q12
    core = _logistic_tail((z * 9441 + (z * z * z >> 24) * 417) >> 16)
    tail = _logistic_tail(z * 4546 >> 16)
    blend = _BLENDS[:, None, None]
    beyond = ((1024 - blend) * core + blend * tail) >> 10
    share = np.where(eighths < 0, beyond, _ONE - beyond)
    starts = ((share * (TOTAL - ROW) + _ONE // 2) >> 30) + np.arange(1, ROW)  # Every bin has a slot.
    table = aligned_zeros(SCALES * SHAPES * FRACTIONS * ROW + 1, np.int16)
    table[:-1].reshape(-1, ROW)[:, 1:] = starts.reshape(-1, ROW - 1)
    return table


def _half_to_the(exponent: NDArray[np.int64]) -> NDArray[np.int64]:
    """2 ** -exponent, from Q8 to Q30."""
    powers = [_ONE]
    for _ in range(255):
        powers.append(powers[-1] * _ROOT >> 30)
    return np.array(powers)[exponent & 255] >> np.minimum(exponent >> 8, 31)


def _logistic_tail(exponent: NDArray[np.int64]) -> NDArray[np.int64]:
    """1 / (1 + 2 ** exponent), from Q8 to Q30."""
    power = _half_to_the(exponent)
    return (power << 30) // (_ONE + power)
