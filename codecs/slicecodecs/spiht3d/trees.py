"""Where a group's coefficients lie, and the 3-D trees over them (equation 1, figure 7)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.magnitudes import bit_length
from slicecodecs.jit import inline, kernel
from slicecodecs.spiht3d.lifting import Coefficients
from slicecodecs.spiht3d.transform import Transform

# Coefficients are kept as planes, one for each slice of each sample, and each plane has a border of zeros.
# A node is plane << PLACE_BITS | place, where the place is its index in the plane.
PLACE_BITS = 22
PLACE_MASK = (1 << PLACE_BITS) - 1
BORDER = 2


class Trees(NamedTuple):
    slices: int
    rows: int
    columns: int
    root_slices: int  # The roots fill this corner, in blocks of 2 x 2 x 2.
    root_rows: int
    root_columns: int
    pitch: int  # from one row's places to the next
    axial_shifts: NDArray[np.uint8]  # by plane
    transaxial_shifts: NDArray[np.uint8]  # by place
    bands: NDArray[np.uint8]  # by place


def plant_trees(transform: Transform, samples: int) -> Trees:
    slices, rows, columns = transform.shape
    root_slices, root_rows, root_columns = (2 * -(-side >> (transform.levels + 1)) for side in transform.shape)
    shifts, bands = (np.pad(table, BORDER).ravel() for table in transform.transaxial_bands())
    axial_shifts = np.tile(transform.axial_shifts(), samples)
    pitch = columns + 2 * BORDER
    return Trees(slices, rows, columns, root_slices, root_rows, root_columns, pitch, axial_shifts, shifts, bands)


def new_planes(trees: Trees) -> Coefficients:
    """Zeros, indexed by plane and place."""
    return np.zeros((trees.axial_shifts.size, trees.bands.size), np.int32)


def interior(trees: Trees, planes: Coefficients) -> Coefficients:
    """A view without the borders, shaped (samples, slices, rows, columns)."""
    return planes.reshape(-1, trees.slices, trees.rows + 2 * BORDER, trees.pitch)[..., BORDER:-BORDER, BORDER:-BORDER]


def roots(trees: Trees) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """All the roots, and those that have offspring."""
    sides = np.array([trees.slices, trees.rows, trees.columns])
    root_sides = np.array([trees.root_slices, trees.root_rows, trees.root_columns])
    samples = trees.axial_shifts.size // trees.slices
    sample, *axes = np.indices((samples, *np.minimum(sides, root_sides))).reshape(4, -1)
    z, y, x = where = np.array(axes)
    nodes = (sample * trees.slices + z) << PLACE_BITS | (y + BORDER) * trees.pitch + x + BORDER
    odd = where.T & 1
    return nodes, nodes[odd.any(1) & (where.T + odd * (root_sides - 1) < sides).all(1)]


@inline
def split(node: int) -> tuple[int, int]:
    """The plane and the place. They are unsigned, which spares every index a test for being negative."""
    return np.uint64(node >> PLACE_BITS), np.uint64(node & PLACE_MASK)  # type: ignore[return-value]


@inline
def shift_of(trees: Trees, node: int) -> int:
    """The power of two that scales a coefficient. Its bits below that are zeros, and are never coded."""
    plane, place = split(node)
    return int(np.int64(trees.axial_shifts[plane]) + np.int64(trees.transaxial_shifts[place]))


@inline
def offspring(trees: Trees, node: int) -> tuple[int, int, int, int]:
    """The first offspring, and how many slices, rows and columns their block has inside the group."""
    plane, place = node >> PLACE_BITS, node & PLACE_MASK
    z = int(np.int64(np.uint32(plane) % np.uint32(trees.slices)))  # Unsigned division is the quicker.
    y = int(np.int64(np.uint32(place) // np.uint32(trees.pitch)))
    first_plane, y, x = plane - z, y - BORDER, place - y * trees.pitch - BORDER
    if z < trees.root_slices and y < trees.root_rows and x < trees.root_columns:
        # A root's position in its block says in which neighbouring band its offspring lie.
        z += (z & 1) * (trees.root_slices - 1)
        y += (y & 1) * (trees.root_rows - 1)
        x += (x & 1) * (trees.root_columns - 1)
    else:
        z, y, x = 2 * z, 2 * y, 2 * x
    first = (first_plane + z) << PLACE_BITS | (y + BORDER) * trees.pitch + x + BORDER
    return first, min(trees.slices - z, 2), min(trees.rows - y, 2), min(trees.columns - x, 2)


@inline
def has_offspring(trees: Trees, node: int) -> bool:
    """For a node that is not a root."""
    _, slices, rows, columns = offspring(trees, node)
    return min(slices, rows, columns) > 0


@inline
def member(trees: Trees, first: int, z: int, y: int, x: int) -> int:
    return first + (z << PLACE_BITS) + y * trees.pitch + x


@kernel()
def measure_sets(trees: Trees, source: Coefficients, lengths: NDArray[np.uint8]) -> None:
    """Set lengths[plane, place] to the bits in the largest of a node's descendants, and of those past its offspring."""
    # Offspring always come after their parent, so a backward sweep meets them first.
    for plane in range(len(source) - 1, -1, -1):
        z = plane % trees.slices
        if z >= trees.root_slices and 2 * z >= trees.slices:
            continue
        for y in range(min(trees.rows, max(trees.root_rows, (trees.rows + 1) // 2)) - 1, -1, -1):
            for x in range(min(trees.columns, max(trees.root_columns, (trees.columns + 1) // 2)) - 1, -1, -1):
                place = (y + BORDER) * trees.pitch + x + BORDER
                first, slices, rows, columns = offspring(trees, plane << PLACE_BITS | place)
                largest = further = 0
                for dz in range(slices):
                    for dy in range(rows):
                        for dx in range(columns):
                            child_plane, child_place = split(member(trees, first, dz, dy, dx))
                            largest |= abs(source[child_plane, child_place])
                            further = max(further, lengths[child_plane, child_place, 0])
                length = 16 + bit_length(largest >> 16) if largest >> 16 else bit_length(largest)
                lengths[plane, place, 0], lengths[plane, place, 1] = max(length, further), further
