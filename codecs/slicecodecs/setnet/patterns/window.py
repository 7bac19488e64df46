"""Rolling hashes of a window about as large as a letter, by which text is known when it comes again.

Each value that is taken in shifts the hash up, so that it drops off the top after eight more.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.setnet.patterns.mixer import stir

AHEAD = 3  # columns that the window reaches to the right


@inner
def roll(key: int, value: int) -> int:
    return (key << 4) + stir(0, value) & 0xFFFFFFFF


@inner
def above_first(columns: NDArray[np.int64]) -> int:
    """From each column's hash, that of the window's upper part before a row starts."""
    above = 0
    for column in range(AHEAD):
        above = roll(above, columns[column])
    return above
