"""How much of a set looks drawn rather than measured, from a sample of its rows."""

from typing import NamedTuple

import numpy as np

from slicecodecs.codec import Block

_STRETCH = 8  # pixels; so many in a row do not come again by chance
_BAND_PIXELS = 1 << 16


class Look(NamedTuple):
    repeats: float  # the share of pixels that repeat a neighbour or its slope
    copies: float  # the share that start an uneven stretch which has come before
    levels: int


def look_of(volume: Block) -> Look:
    rows = volume.reshape(-1, volume.shape[3])
    picks = np.arange(0, len(rows), rows.size >> 18 | 1)
    here, above = rows[picks], rows[picks - 1]
    repeats = here == above
    repeats[:, 1:] |= here[:, 1:] == here[:, :-1]
    slopes = np.diff(here, prepend=0) == np.diff(above, prepend=0)
    return Look(
        float(max(repeats.mean(), slopes.mean())), _copies(volume), int(np.count_nonzero(np.bincount(here.ravel())))
    )


def _copies(volume: Block) -> float:
    plane = volume[len(volume) // 2, 0].ravel()
    band = plane[max(len(plane) - _BAND_PIXELS, 0) // 2 :][:_BAND_PIXELS].astype(np.uint64)
    count = max(len(band) - _STRETCH, 0)
    keys = np.zeros(count, np.uint64)
    for place in range(_STRETCH):
        keys = keys * np.uint64(65599) + band[place : place + count]
    uneven = np.sort(keys[band[:count] != band[1 : count + 1]])
    return int(np.count_nonzero(uneven[1:] == uneven[:-1])) / max(len(uneven), 1)
