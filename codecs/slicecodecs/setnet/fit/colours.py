"""Finds whether a set uses few colours, and puts them in an order in which like follows like."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Layout
from slicecodecs.setnet.model import MOST_COLOURS
from slicecodecs.setnet.palette import Palette, packed

_BAND_PIXELS = 1 << 16


def find_palette(volume: Block, layout: Layout) -> Palette | None:
    if layout.samples == 1 or layout.max_error:
        return None
    keys, rows = np.empty(0, np.uint64), max(1, _BAND_PIXELS // layout.columns)
    for image in volume:
        for top in range(0, layout.rows, rows):
            keys = _distinct(np.concatenate([keys, packed(image[:, top : top + rows]).ravel()]))
            if len(keys) > MOST_COLOURS:
                return None
    shifts = 16 * np.arange(layout.samples, dtype=np.uint64)[::-1]
    return _chained((keys[:, None] >> shifts).astype(np.uint16))


def _distinct(keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Several times as quick as np.unique."""
    keys.sort()
    return keys[np.concatenate([[True], keys[1:] != keys[:-1]])]


def _chained(colours: Palette) -> Palette:
    """Greys from dark to light, then always the nearest colour that is left. That retraces a colour map."""
    grey = (colours == colours[:, :1]).all(1)
    ramp = grey if grey.sum() > 2 else np.zeros_like(grey)  # Black and white alone may be the ends of the map.
    chain, left = list(colours[ramp]), colours[~ramp].astype(np.int64)
    last = np.zeros(colours.shape[1], np.int64)
    while len(left):
        nearest = np.square(left - last).sum(1).argmin()
        last, left = left[nearest], np.delete(left, nearest, 0)
        chain.append(last)
    return np.array(chain, np.uint16)
