"""What a walk remembers of each step, and where a pixel's neighbours lie in that memory.

A *cell* is a pair: the value at a pixel, then the value to its left. Each step leaves a record of two fields,
pixels and errors, with a cell for every lane. Copies of the rows above lane 0 and below lane 15 flank the field,
so one unaligned load fetches a neighbour for all sixteen lanes.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline
from slicecodecs.setnet.lanes import LANES, Lanes, pair
from slicecodecs.setnet.memory import load, part_store, store
from slicecodecs.setnet.wavefront import SKEW, Wavefront

ROWS_ABOVE, ROWS_BELOW = 6, 2
FIELD = ROWS_ABOVE + LANES + ROWS_BELOW
PIXELS, ERRORS, RECORD = 0, FIELD, 2 * FIELD
_MARGIN = 40  # steps, more than any neighbour is away

_store_last_rows = part_store(LANES - ROWS_ABOVE, ROWS_ABOVE)
_store_first_rows = part_store(0, ROWS_BELOW)


def offset(up: int, right: int) -> int:
    return (right - SKEW * up) * RECORD - up


def plane_extent(front: Wavefront) -> tuple[int, int]:
    """The index of a plane's first record, and the words that the plane takes."""
    margin = (front.period + _MARGIN) * RECORD
    return margin, 2 * margin + front.steps * RECORD


@inline
def remember(history: NDArray[np.int32], at: int, period: int, values: Lanes) -> None:
    cells = pair(values, load(history, at - RECORD))
    store(history, at, cells)
    lap = (period - LANES * SKEW) * RECORD  # from a pixel of lane 15 to the step at which "lane -1" would have it
    _store_last_rows(history, at + lap - ROWS_ABOVE, cells)
    _store_first_rows(history, at - lap + LANES, cells)
