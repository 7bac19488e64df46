"""The quantiser of Das, Neuhoff and Lin: steps of 2n + 1, so that no value is off by more than n.

In a kernel's prediction loop, where n = 0 is lossless:

    index = quantise(value - prediction, n)                # code this
    value = reconstruct(prediction, index, n, peak)        # and predict from this

A method that does not predict codes `quantise_levels(block, n)` losslessly, and ends with `restore_levels`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline


@inline
def quantise(error: int, max_error: int) -> int:
    """The number of steps nearest to `error`: errors from -n to n are clipped to 0."""
    if max_error == 0:
        return error
    steps = int(np.int64(np.uint64(abs(error) + max_error) // np.uint64(2 * max_error + 1)))
    return steps if error >= 0 else -steps


@inline
def reconstruct(prediction: int, index: int, max_error: int, peak: int) -> int:
    """The decoded value. Clamping it to 0..peak only ever moves it towards the original."""
    return min(max(prediction + index * (2 * max_error + 1), 0), peak)


def quantise_levels(levels: NDArray[np.uint16], max_error: int) -> NDArray[np.uint16]:
    """The indices of levels against a prediction of 0. None exceeds (peak + n) // (2n + 1)."""
    return ((levels.astype(np.int32) + max_error) // (2 * max_error + 1)).astype(np.uint16)


def restore_levels(indices: NDArray[np.integer[Any]], max_error: int, peak: int) -> NDArray[np.uint16]:
    """Levels within 0..peak, from indices of any value."""
    step = 2 * max_error + 1
    levels = np.clip(indices.astype(np.int32), 0, peak // step + 1) * step
    return np.asarray(np.minimum(levels, peak), np.uint16)
