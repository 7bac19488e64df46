"""The order in which a plane is coded, which lets sixteen rows advance at once.

Lane j takes rows j, j + 16, j + 32, ... end to end, with a gap after each, and lags lane j - 1 by SKEW pixels.
The pixels of one *step* therefore do not depend on each other. A *skewed* array holds them side by side.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.setnet.lanes import LANES

SKEW = 4
GAP = 8  # columns after a row, so that no neighbourhood reaches into the lane's next row


class Wavefront(NamedTuple):
    period: int  # steps from the start of a row to the start of the lane's next
    steps: int

    @classmethod
    def over(cls, rows: int, columns: int) -> "Wavefront":
        period = max(columns + GAP, LANES * SKEW)
        return cls(period, -(-rows // LANES) * period + (LANES - 1) * SKEW)


@kernel(_nrt=False, no_cfunc_wrapper=True)
def skew(image: NDArray[np.uint16], table: NDArray[np.uint16], period: int, skewed: NDArray[np.uint16]) -> None:
    """Put table[pixel] at each pixel's place. The table has 65536 entries."""
    for row in range(len(image)):
        lane = row % LANES
        source, target = image[row], skewed[(row // LANES * period + lane * SKEW) * LANES + lane :]
        for column in range(len(source)):
            target[column * LANES] = table[source[column]]


@inner
def unskew(skewed: NDArray[np.uint16], table: NDArray[np.uint16], period: int, image: NDArray[np.uint16]) -> None:
    """The reverse of `skew`, again through a table."""
    for row in range(len(image)):
        lane = row % LANES
        source, target = skewed[(row // LANES * period + lane * SKEW) * LANES + lane :], image[row]
        for column in range(len(target)):
            target[column] = table[source[column * LANES]]
