"""Finds which slices of a set show the same place, and takes their centroids."""

import math

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Layout

Labels = NDArray[np.int64]  # for each slice, the number of its centroid

_FEWEST_REPEATS = 3
_MOST_CENTROID_SAMPLES = 1 << 22  # They stay in memory while the stream is open.
_PROBES = 1024  # places in a slice
_MOST_COMPARED = 768  # slices, in the search for a period
_LEAST_GAIN = 0.04


def find_repeats(volume: Block, layout: Layout) -> Labels | None:
    """Slices may repeat in turn, as volume follows volume, or each run may stay in one place."""
    slices = len(volume)
    most = min(slices // _FEWEST_REPEATS, _MOST_CENTROID_SAMPLES // math.prod(layout.shape[1:]))
    if not most or min(layout.rows, layout.columns) < 2 or volume[0].size < _PROBES:
        return None
    details = _details(volume)
    choices = [np.arange(slices) % period for period in (1, _period(details[:_MOST_COMPARED], most))]
    if 1 < len(layout.runs) <= most:
        choices.append(np.repeat(np.arange(len(layout.runs)), layout.runs))
    best = min(choices, key=lambda labels: _bits_with_centroids(details, labels))
    return best if _bits_with_centroids(details, best) < (1 - _LEAST_GAIN) * _bits(details) else None


def centroids_of(volume: Block, labels: Labels) -> Block:
    centroids = np.empty((labels.max() + 1, *volume.shape[1:]), np.uint16)
    for label, centroid in enumerate(centroids):
        members = np.flatnonzero(labels == label)
        centroid[...] = np.rint(sum(volume[member].astype(np.int64) for member in members) / len(members))
    return centroids


def _details(volume: Block) -> NDArray[np.float32]:
    """What a plain prediction within the slice misses, at the same few places in each."""
    rng = np.random.default_rng(0)
    sample, row, column = (
        rng.integers(low, high, _PROBES) for low, high in zip((0, 1, 1), volume.shape[1:], strict=True)
    )
    here, west, north, north_west = (
        volume[:, sample, row - up, column - left].astype(np.float32) for up in (0, 1) for left in (0, 1)
    )
    return here - 0.75 * (west + north) + 0.5 * north_west


def _period(details: NDArray[np.float32], most: int) -> int:
    """The distance at which slices are most alike. Its multiples are nearly as good, so the least wins a near tie."""
    signs = np.sign(details)
    products = signs @ signs.T
    likeness = np.array([products.diagonal(lag).mean() for lag in range(1, min(most, len(details) // 2) + 1)])
    return 1 + int(np.argmax(likeness >= likeness.max() - 0.1 * np.ptp(likeness)))


def _bits(details: NDArray[np.float32]) -> float:
    """Roughly, with as much help from the slice before as serves best."""
    before = np.concatenate([np.zeros_like(details[:1]), details[:-1]])
    return min(float(np.log2(1 + 2 * np.abs(details - share * before)).sum()) for share in (0, 0.5, 0.9))


def _bits_with_centroids(details: NDArray[np.float32], labels: Labels) -> float:
    means = np.stack([details[labels == label].mean(0) for label in range(labels.max() + 1)])
    return _bits(means) + _bits(details - means[labels])
