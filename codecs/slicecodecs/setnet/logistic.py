"""Powers of two and the logistic curve in integers, from which both modes build their frozen tables."""

import numpy as np
from numpy.typing import NDArray

ONE = 1 << 30
_ROOT = 1070838486  # 2 ** (-1 / 256) in Q30


def half_to_the(exponent: NDArray[np.int64]) -> NDArray[np.int64]:
    """2 ** -exponent, from Q8 to Q30."""
    powers = [ONE]
    for _ in range(255):
        powers.append(powers[-1] * _ROOT >> 30)
    return np.array(powers)[exponent & 255] >> np.minimum(exponent >> 8, 31)


def logistic_tail(exponent: NDArray[np.int64]) -> NDArray[np.int64]:
    """1 / (1 + 2 ** exponent), from Q8 to Q30."""
    power = half_to_the(exponent)
    return (power << 30) // (ONE + power)
