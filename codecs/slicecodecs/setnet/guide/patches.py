"""Small patches drawn from the same places of an image and its guide, and least squares on them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.setnet.guide.filter import DETAIL_OFFSETS, MOST_RADIUS, offsets_in

Floats = NDArray[np.floating[Any]]

_SIDE = 16  # of a patch. Its first two rows, and two columns on either side, only serve as neighbours.
_ROUNDS = 2


class Places(NamedTuple):
    slices: NDArray[np.int64]
    tops: NDArray[np.int64]
    lefts: NDArray[np.int64]

    @classmethod
    def draw(cls, shape: tuple[int, ...], count: int) -> "Places":
        rng, (slices, rows, columns) = np.random.default_rng(0), shape
        corners = (rng.integers(max(1, size - _SIDE + 1), size=count) for size in (rows, columns))
        return cls(rng.integers(slices, size=count), *corners)

    def cut_from(self, volume: NDArray[Any], margin: int = 0, slices: NDArray[np.int64] | None = None) -> NDArray[Any]:
        """Shaped (patches, rows, columns). Beyond its edge, an image repeats that edge."""
        steps = np.arange(-margin, _SIDE + margin)
        rows = (self.tops[:, None] + steps).clip(0, volume.shape[1] - 1)
        columns = (self.lefts[:, None] + steps).clip(0, volume.shape[2] - 1)
        return volume[(self.slices if slices is None else slices)[:, None, None], rows[:, :, None], columns[:, None]]


def shifted(patches: Floats, down: int, right: int) -> Floats:
    """Of patches with a margin of MOST_RADIUS."""
    return patches[:, MOST_RADIUS + down :, MOST_RADIUS + right :][:, :_SIDE, :_SIDE]


def ring_sum(patches: Floats, ring: tuple[int, int], centre: Floats) -> Floats:
    offsets = offsets_in(ring)
    return sum(shifted(patches, *offset) for offset in offsets) - len(offsets) * centre


def inside(patches: NDArray[Any], down: int = 0, right: int = 0) -> NDArray[Any]:
    """A row for each pixel that has all its neighbours, or for that neighbour of each."""
    part = patches[:, 2 + down : _SIDE + down, 2 + right : _SIDE - 2 + right]
    return part.reshape(-1, *patches.shape[3:])


def earlier_neighbours(patches: Floats) -> Floats:
    """Shaped (pixels, DETAIL_OFFSETS)."""
    return np.stack([inside(patches, *offset) for offset in DETAIL_OFFSETS], 1)


def robust_fit(
    inputs: Floats, wanted: Floats, patches: NDArray[np.int64] | None = None, misses: Floats | None = None
) -> tuple[Floats, Floats]:
    """Reweighted least squares, which comes close to least code length. Returns the taps, and what they miss.

    `patches` numbers each row's patch, and `misses` are those of an earlier fit.
    """
    table = np.column_stack([inputs, wanted]).astype(np.float64)
    patches = np.zeros(len(table), np.int64) if patches is None else patches
    for _ in range(_ROUNDS + (misses is None)):
        weighed = table if misses is None else table * weights_for(misses, patches)[:, None]
        gram = weighed.T @ weighed
        taps = np.linalg.solve(gram[:-1, :-1] + np.diag(1e-3 + 1e-12 * gram.diagonal()[:-1]), gram[-1, :-1])
        misses = table[:, -1] - table[:, :-1] @ taps
    assert misses is not None
    return taps, misses


def typical(misses: Floats, patches: NDArray[np.int64]) -> Floats:
    """For each, the usual size of those in its patch."""
    return (0.3 + np.bincount(patches, np.abs(misses)) / np.maximum(np.bincount(patches), 1))[patches]


def weights_for(misses: Floats, patches: NDArray[np.int64]) -> Floats:
    usual = typical(misses, patches)
    return (usual * (np.abs(misses) + usual)) ** -0.5


def bits_for(misses: Floats) -> float:
    """About what a pixel costs, less a constant."""
    return float(np.log2(0.3 + np.abs(misses)).mean())
