"""The first level: a fixed linear predictor, whose errors are all that the second level sees.

Predictions and errors are in quarter levels, which makes them exact.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline
from slicecodecs.predictive.neighbours import Plane, at

# The (row, column) offsets of x1 to x16, nearest first.
TEMPLATE = np.array(
    [
        *[(0, -1), (-1, -1), (-1, 0), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1)],
        *[(-2, 1), (-1, 2), (-2, -2), (-2, 2), (0, -3), (-3, 0), (-1, -3), (-3, -1)],
    ]
)
INPUTS = len(TEMPLATE)


@inline
def linear_prediction(west: int, north_west: int, north: int, north_east: int) -> int:
    """Equation 12. Equation 13 lists the same coefficients but has lost the minus sign."""
    return 2 * west - north_west + 2 * north + north_east


@inline
def gather(errors: Plane, y: int, x: int, template: NDArray[np.int32]) -> None:
    for i in range(INPUTS):
        template[i] = at(errors, y + TEMPLATE[i, 0], x + TEMPLATE[i, 1])
