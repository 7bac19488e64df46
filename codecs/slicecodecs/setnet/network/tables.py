"""The frozen distributions of the residual, built by integer arithmetic alone.

Each is a blend of a near-Gaussian and a wider logistic, leaning to one side or neither, and cut into 64 bins.
The middle bins hold one residual each. The outer ones double in width, and plain bits tell their residuals apart.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from slicecodecs.setnet.logistic import ONE, half_to_the, logistic_tail
from slicecodecs.setnet.memory import aligned_zeros

PRECISION = 15
TOTAL = 1 << PRECISION
SCALES, TAILS, LEANS, FRACTIONS = 28, 6, 5, 8  # Scales are a quarter of an octave apart.
ROW = 64  # bins in a table
NARROW_BINS = 16  # on each side, before the widths run 1, 2, 4, ...

_BLENDS = np.array([30, 78, 187, 387, 637, 837])  # the logistic's share in Q10, for each weight of the tails


@functools.cache
def cumulative_counts() -> NDArray[np.int16]:
    """For each scale, lean, tail and fraction, where each of the 64 bins starts among TOTAL slots. A zero follows."""
    side = np.cumsum(1 << np.maximum(np.arange(ROW // 2 - 1) - NARROW_BINS, 0))
    edges = np.concatenate([-side[::-1], [0], side])
    eighths = 8 * edges + 4 - np.arange(FRACTIONS)[:, None]  # from the mean to each edge
    inverse_scale = half_to_the(64 * np.arange(SCALES)) * 20 >> 14  # Q16; the narrowest scale is 1 / 20
    z = np.minimum(np.abs(eighths) * inverse_scale.reshape(-1, 1, 1, 1, 1) >> 7, 64 << 12)  # Q12
    lean = np.sign(eighths) * (np.arange(LEANS) - LEANS // 2).reshape(-1, 1, 1, 1)
    z = z - lean * (z * z // (5 * (z + (2 << 12))))
    # 1 / (1 + exp(1.5976 z + 0.07056 z**3)) is within 0.0002 of the normal tail. The logistic's scale is 1.15.
    core = logistic_tail((z * 9441 + (z * z * z >> 24) * 417) >> 16)
    tail = logistic_tail(z * 5136 >> 16)
    blend = _BLENDS.reshape(-1, 1, 1)
    beyond = ((1024 - blend) * core + blend * tail) >> 10
    share = np.where(eighths < 0, beyond, ONE - beyond)
    starts = ((share * (TOTAL - ROW) + ONE // 2) >> 30) + np.arange(1, ROW)  # Every bin has a slot.
    # The offset puts each table's narrow bins, which the decoder searches first, in one cache line.
    table = aligned_zeros(NARROW_BINS + SCALES * LEANS * TAILS * FRACTIONS * ROW + 1, np.int16)[NARROW_BINS:]
    table[:-1].reshape(-1, ROW)[:, 1:] = starts.reshape(-1, ROW - 1)
    return table
