"""Estimates in a few milliseconds what a guide would save."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.blas import one_blas_thread
from slicecodecs.setnet.guide.filter import MOST_RADIUS, rings
from slicecodecs.setnet.guide.patches import (
    Floats,
    Places,
    bits_for,
    earlier_neighbours,
    inside,
    ring_sum,
    robust_fit,
    shifted,
    typical,
)

_PATCHES, _RADIUS = 96, 4
_BITS_ABOVE_ESTIMATE = 2  # what a residual's sign and spread add to `bits_for`


class Estimate(NamedTuple):
    alone: float  # bits a pixel
    saved: float


def estimate_saving(images: NDArray[Any], guides: NDArray[Any]) -> Estimate:
    """Both are one slice, or two in a row, shaped (slices, rows, columns). The estimate is for the last."""
    places = Places.draw((1, *images.shape[1:]), _PATCHES)
    own, other = (
        [places.cut_from(each[None], MOST_RADIUS).astype(np.float32) for each in stack[::-1]]
        for stack in (images, guides)
    )
    with one_blas_thread():
        (known, wanted), (guide_known, guide_wanted) = _alone(own), _alone(other)
        busy = np.abs(known).max(axis=1) > 0  # Flat areas cost nothing either way.
        if busy.sum() < 1000:
            return Estimate(0, 0)
        known, wanted, guide_known, guide_wanted = known[busy], wanted[busy], guide_known[busy], guide_wanted[busy]
        patches = np.repeat(np.arange(_PATCHES), len(busy) // _PATCHES)[busy]
        centre = shifted(other[0], 0, 0)
        around = [inside(ring_sum(other[0], ring, centre))[busy] for ring in rings(_RADIUS)[1:]]
        misses = robust_fit(known, wanted, patches)[1]
        filtered = robust_fit(np.column_stack([known, guide_known, guide_wanted, *around]), wanted, patches)[1]
        guide_misses = robust_fit(guide_known, guide_wanted, patches)[1]

    # Where the two differ by a factor that varies with place, only their errors' shapes agree.
    one, another = (each / typical(each, patches) for each in (misses, guide_misses))
    likeness = float(one @ another) ** 2 / float((one @ one) * (another @ another) + 1e-9)
    saved = max(bits_for(misses) - bits_for(filtered), -0.5 * np.log2(1 - min(likeness, 0.99)))
    share = float(busy.mean())
    return Estimate(share * max(0.1, bits_for(misses) + _BITS_ABOVE_ESTIMATE), share * float(saved))


def _alone(slices: list[Floats]) -> tuple[Floats, Floats]:
    """The neighbours in a slice and in the one before it, and the pixel itself, each less the pixel to its west."""
    now, *before = (shifted(each, 0, 0) for each in slices)
    columns = [earlier_neighbours(now)[:, 1:] - inside(now, 0, -1)[:, None]]
    for plane in before:
        columns.append(
            np.column_stack([inside(plane), earlier_neighbours(plane)[:, 1:4]]) - inside(plane, 0, -1)[:, None]
        )
    return np.column_stack(columns), inside(now) - inside(now, 0, -1)
