"""The context texture switch (section 3.1.3) and the 13 coding contexts (section 3.2.1).

Both read the ten nearest errors of the linear stage. Variances are held as 100 times the variance of
quarter levels, which is a whole number.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline

PLAIN, GRADIENT, EDGE = REGIONS = range(3)
CONTEXTS = 13
THRESHOLDS = 13  # the upper bounds of the first twelve contexts, then k1
MOST_VARIANCE = 1 << 48

_K1 = 12
_K2 = 2
_MOST_RELATIVE_VARIANCE = 64  # of the twelfth context
TEXTURE_NEIGHBOURS = 10
_EPSILON = 16  # equation 16's 0.01


def fit_thresholds(variances: NDArray[np.int64]) -> NDArray[np.int64]:
    """The paper's 25, 121 and 400 suit 8-bit MR. These keep its logarithmic scale but span the variances at hand."""
    low, k1, high = np.quantile(np.maximum(variances, _EPSILON), [0.03, 0.4, 0.97]) if len(variances) else (1, 1, 1)
    return np.rint([*np.geomspace(low, high, 11), high * 400 / 121, k1]).astype(np.int64)


@inline
def measure(template: NDArray[np.int32]) -> tuple[int, int]:
    """The numerator and denominator of equation 16: the variance, and that left within the two groups."""
    total = squares = 0
    for i in range(TEXTURE_NEIGHBOURS):
        total += template[i]
        squares += template[i] * template[i]
    low_count = low_total = low_squares = 0
    for i in range(TEXTURE_NEIGHBOURS):
        low = int(TEXTURE_NEIGHBOURS * template[i] <= total)  # Equation 14
        low_count += low
        low_total += low * template[i]
        low_squares += low * template[i] * template[i]
    within = _variance(low_count, low_total, low_squares)
    within += _variance(TEXTURE_NEIGHBOURS - low_count, total - low_total, squares - low_squares)
    return TEXTURE_NEIGHBOURS * squares - total * total, _EPSILON + within


@inline
def region_of(variance: int, within: int, thresholds: NDArray[np.int64]) -> int:
    if variance < thresholds[_K1]:
        return PLAIN
    return GRADIENT if variance < _K2 * within else EDGE


@inline
def context_of(variance: int, within: int, thresholds: NDArray[np.int64]) -> int:
    context = 0
    for bound in range(CONTEXTS - 1):
        context += int(variance > thresholds[bound])
    if context == CONTEXTS - 2 and variance > _MOST_RELATIVE_VARIANCE * within:
        return CONTEXTS - 1
    return context


@inline
def _variance(count: int, total: int, squares: int) -> int:
    return int(np.int64(np.uint64(100 * (count * squares - total * total)) // np.uint64(max(count * count, 1))))
