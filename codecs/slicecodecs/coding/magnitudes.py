"""Integer logarithms, for tokens, learning rates and contexts."""

import numpy as np

from slicecodecs.jit import inline

_BIT_LENGTHS = np.array([value.bit_length() for value in range(1 << 12)], np.uint8)


@inline
def bit_length(value: int) -> int:
    """As `int.bit_length`, for values from 0 up. Those of more than 24 bits give 24."""
    if value < 1 << 12:
        return int(np.int64(_BIT_LENGTHS[np.uint64(value)]))
    return 12 + int(np.int64(_BIT_LENGTHS[np.uint64(min(value >> 12, (1 << 12) - 1))]))


@inline
def log_bucket(value: int, fineness: int) -> int:
    """Number the values from 0 up with 2**fineness buckets to an octave; small ones have a bucket each.

    This turns a sum of neighbouring magnitudes into a context. Below 2**b, buckets are below
    (b - fineness + 1) * 2**fineness, for b up to 24.
    """
    shift = max(bit_length(value) - fineness - 1, 0)
    return (shift << fineness) + (value >> shift)
