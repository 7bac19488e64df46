"""SMAR's model: four first-order factors whose product is a 4x4 nonsymmetric half-plane predictor."""

import itertools

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline

BLOCK = 32
FRACTION_BITS = 5  # of a stored coefficient
MOST_COEFFICIENT = 1 << FRACTION_BITS

# Equation 11: the (row, column) offset that each of a1 to a4 multiplies.
FACTORS = np.array([(0, -1), (-1, 0), (-1, 1), (-1, -1)])
_TERMS = np.array(list(itertools.product((False, True), repeat=4))[1:])  # which factors are in each term of A - 1
SUPPORT, _TAP_OF_TERM = np.unique(_TERMS @ FACTORS, axis=0, return_inverse=True)  # Figure 1's eleven samples


def expand(coefficients: NDArray[np.int64]) -> NDArray[np.int64]:
    """Equation 13: the taps of P = 1 - A over SUPPORT, exactly, with 4 * FRACTION_BITS fractional bits."""
    taps = np.zeros((*coefficients.shape[:-1], len(SUPPORT)), np.int64)
    for term, tap in zip(_TERMS, _TAP_OF_TERM.ravel(), strict=True):
        taps[..., tap] -= np.where(term, coefficients, 1 << FRACTION_BITS).prod(axis=-1)
    return taps


@inline
def local_mean(west: int, north_west: int, north: int, north_east: int) -> int:
    """Equation 14a."""
    return (west + north_west + north + north_east + 2) >> 2
