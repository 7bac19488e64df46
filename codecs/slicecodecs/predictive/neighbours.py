"""The causal neighbours of a sample in raster order."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline

Image: TypeAlias = NDArray[np.uint16]  # (rows, columns)
Plane: TypeAlias = NDArray[np.int32]  # a value for each sample of an image, inside a margin of zeros

MARGIN = 4


def new_plane(image: Image) -> Plane:
    return np.zeros((image.shape[0] + 2 * MARGIN, image.shape[1] + 2 * MARGIN), np.int32)


@inline
def at(plane: Plane, y: int, x: int) -> int:
    """Unsigned indices spare numba its test for negative ones."""
    return int(np.int64(plane[np.uint64(y + MARGIN), np.uint64(x + MARGIN)]))


@inline
def put(plane: Plane, y: int, x: int, value: int) -> None:
    plane[np.uint64(y + MARGIN), np.uint64(x + MARGIN)] = value


@inline
def level(image: Image, y: int, x: int) -> int:
    return int(np.int64(image[np.uint64(y), np.uint64(x)]))


@inline
def nearest_four(image: Image, y: int, x: int) -> tuple[int, int, int, int]:
    """West, north-west, north and north-east. North stands in for a missing one, and in the first row, west."""
    if y == 0:
        west = level(image, y, x - 1) if x else 0
        return west, west, west, west
    north = level(image, y - 1, x)
    north_east = level(image, y - 1, min(x + 1, image.shape[1] - 1))
    if x == 0:
        return north, north, north, north_east
    return level(image, y, x - 1), level(image, y - 1, x - 1), north, north_east


@inline
def all_equal(a: int, b: int, c: int, d: int) -> bool:
    return (a ^ b) | (b ^ c) | (c ^ d) == 0
