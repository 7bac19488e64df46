"""What a walk remembers of each step, and where a pixel's neighbours lie in that memory.

A *cell* is a pair: the value at a pixel, then the value to its left. Each step leaves a record of three fields:
cells of pixels, cells of errors, and the drift, which is a running mean of the size of errors. Copies of the rows
above lane 0 and below lane 15 flank each field, so one unaligned load fetches a neighbour for all sixteen lanes.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.prefetch import prefetch
from slicecodecs.setnet.lanes import LANES, Lanes, pair
from slicecodecs.setnet.memory import load, part_store, store
from slicecodecs.setnet.network.wavefront import SKEW, Wavefront

# Where lane 0 of each field is in a record. Pixels have 14 rows above them, the others 6, and all have 2 below.
PIXELS, ERRORS, DRIFT, RECORD = 16, 40, 64, 80
_MARGIN = 64  # steps, more than any neighbour is away
_AHEAD = 24  # steps

_store_last_14, _store_last_6, _store_first_2 = part_store(2, 14), part_store(10, 6), part_store(0, 2)


def offset(up: int, right: int) -> int:
    return (right - SKEW * up) * RECORD - up


def plane_extent(front: Wavefront) -> tuple[int, int]:
    """The index of a plane's first record, and the words that the plane takes."""
    margin = (front.period + _MARGIN) * RECORD
    return margin, 2 * margin + front.steps * RECORD


@inner
def remember(history: NDArray[np.int32], at: int, period: int, pixels: Lanes, errors: Lanes, drift: Lanes) -> None:
    lap = (period - LANES * SKEW) * RECORD  # from a pixel of lane 15 to the step at which "lane -1" would have it
    pixels = pair(pixels, load(history, at + PIXELS - RECORD))
    errors = pair(errors, load(history, at + ERRORS - RECORD))
    _store_last_14(history, at + lap + PIXELS - 14, pixels)
    _store_last_6(history, at + lap + ERRORS - 6, errors)
    _store_last_6(history, at + lap + DRIFT - 6, drift)
    for field, cells in ((PIXELS, pixels), (ERRORS, errors), (DRIFT, drift)):
        store(history, at + field, cells)
        _store_first_2(history, at - lap + field + LANES, cells)
    look_ahead(history, at + lap)


@inner
def look_ahead(history: NDArray[np.int32], at: int) -> None:
    """A plane outgrows the core's caches, and the CPU does not foresee these reads in time."""
    for line in range(0, RECORD, 16):
        prefetch(history, at + _AHEAD * RECORD + line)
