"""A Reed-Solomon erasure code over GF(2^16), with x^16 + x^12 + x^3 + x + 1 and a = x.

A column of symbols c[0], c[1], ... is a codeword if the sum of a^(j*i) c[i] is 0 for each j below the number of parity
symbols. Writing parity and mending damage are then one task: finding the symbols that make those sums 0.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint16]

_POLYNOMIAL, _ORDER = 0x1100B, 65535


class Syndromes:
    """The sums for many columns at once. Unknown symbols are given as 0."""

    def __init__(self, parity_rows: int, columns: int, symbols_per_cell: int) -> None:
        self._sums = np.zeros((parity_rows, columns, symbols_per_cell), np.uint16)

    def add_row(self, row: Symbols) -> None:
        """Rows come from the last to the first, as Horner's rule takes them."""
        self._sums[0] ^= row
        for j in range(1, len(self._sums)):
            self._sums[j] = _times_power(j).take(self._sums[j]) ^ row

    def solve(self, column: int, unknown_rows: Sequence[int]) -> list[Symbols]:
        """By Gauss-Jordan elimination. The matrix is Vandermonde's, so no pivot is 0."""
        count = len(unknown_rows)
        if count == 1:
            return [self._sums[0, column]]
        powers = _tables()[0][np.outer(range(count), unknown_rows) % _ORDER]
        equations = np.concatenate([powers, self._sums[:count, column]], axis=1)
        for pivot in range(count):
            equations[pivot] = _scaled(equations[pivot], -_logarithm(equations[pivot, pivot]))
            for other in range(count):
                if other != pivot and equations[other, pivot]:
                    equations[other] ^= _scaled(equations[pivot], _logarithm(equations[other, pivot]))
        return list(equations[:, count:])


def _logarithm(symbol: int) -> int:
    return int(_tables()[1][symbol])


def _scaled(symbols: Symbols, exponent: int) -> Symbols:
    """Times a^exponent."""
    powers, logarithms = _tables()
    return np.where(symbols == 0, symbols, powers[(logarithms[symbols] + exponent) % _ORDER])


@functools.cache
def _times_power(exponent: int) -> Symbols:
    return _scaled(np.arange(_ORDER + 1, dtype=np.uint16), exponent)


@functools.cache
def _tables() -> tuple[Symbols, NDArray[np.int32]]:
    powers = [1]
    for _ in range(_ORDER - 1):
        powers.append(powers[-1] << 1 ^ (_POLYNOMIAL if powers[-1] >> 15 else 0))
    logarithms = np.zeros(_ORDER + 1, np.int32)
    logarithms[powers] = np.arange(_ORDER)
    return np.array(powers, np.uint16), logarithms
