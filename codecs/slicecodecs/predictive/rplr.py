"""Estimates each block's SMAR coefficients by recursive pseudolinear regression (RPLR).

Passing y through the four factors in turn gives stages y0 = y, y1, ... y4, where
yk = y(k-1) + ak * (y(k-1) at factor k's offset). So the residual y4 is y plus a sum that looks linear
in a1 to a4, with the delayed stages as regressors, and recursive least squares can follow it.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline, kernel
from slicecodecs.predictive.mar_model import BLOCK, FACTORS, FRACTION_BITS, local_mean
from slicecodecs.predictive.neighbours import Image, level, nearest_four

_PRIOR_VARIANCE = 0.04  # of each coefficient, about those of the block before


def estimate_coefficients(image: Image, max_error: int, coefficients: NDArray[np.int64]) -> None:
    """Fill `coefficients`, shaped (block rows, block columns, 4)."""
    stages = np.zeros((5, image.shape[0] + 1, image.shape[1] + 2), np.float32)
    _estimate(image, 0.5 + max_error, stages, coefficients)


@kernel()
def _estimate(image: Image, floor: float, stages: NDArray[np.float32], coefficients: NDArray[np.int64]) -> None:
    """Every block in a row of blocks has its own recursion, and starts from the estimate for the block above."""
    estimates = np.zeros((coefficients.shape[1], 4))
    covariances = np.zeros((coefficients.shape[1], 4, 4))
    regressors, gain = np.zeros(4), np.zeros(4)
    for y in range(image.shape[0]):
        if y % BLOCK == 0:
            covariances[:] = 0
            for factor in range(4):
                covariances[:, factor, factor] = _PRIOR_VARIANCE
        for x in range(image.shape[1]):
            estimate, covariance = estimates[x // BLOCK], covariances[x // BLOCK]
            west, north_west, north, north_east = nearest_four(image, y, x)
            residual = float(level(image, y, x) - local_mean(west, north_west, north, north_east))
            scale = floor
            for factor in range(4):
                regressors[factor] = stages[factor, y + 1 + FACTORS[factor, 0], x + 1 + FACTORS[factor, 1]]
                scale += 0.2 * abs(stages[4, y + 1 + FACTORS[factor, 0], x + 1 + FACTORS[factor, 1]])
                stages[factor, y + 1, x + 1] = residual
                residual += estimate[factor] * regressors[factor]
            stages[4, y + 1, x + 1] = residual
            scale += 0.5 * abs(residual)
            _update(estimate, covariance, regressors, gain, residual, scale * scale)
        if y % BLOCK == BLOCK - 1 or y == image.shape[0] - 1:
            for block in range(len(estimates)):
                for factor in range(4):
                    coefficients[y // BLOCK, block, factor] = round(estimates[block, factor] * (1 << FRACTION_BITS))


@inline
def _update(
    estimate: NDArray[np.float64],
    covariance: NDArray[np.float64],
    regressors: NDArray[np.float64],
    gain: NDArray[np.float64],
    residual: float,
    variance: float,
) -> None:
    """One step of recursive least squares, projected onto |a| <= 1, where each factor has a stable inverse."""
    for i in range(4):
        total = 0.0
        for j in range(4):
            total += covariance[i, j] * regressors[j]
        gain[i] = total
        variance += total * regressors[i]
    inverse = 1 / variance
    for i in range(4):
        estimate[i] = min(max(estimate[i] - gain[i] * residual * inverse, -1.0), 1.0)
        for j in range(4):
            covariance[i, j] -= gain[i] * gain[j] * inverse
