"""What parity promises, at the sizes where the geometry changes."""

import io

import numpy as np
import pytest

from slicevault.storage.pack.cells import Cells, spread_into_cells
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.geometry import Geometry

MIB = 1 << 20


def written(length, rng):
    file, geometry = io.BytesIO(content := rng.bytes(length)), Geometry.for_content(length)
    spread_into_cells(file, geometry)
    return content, file.getvalue()


def without(pack, starts, rng):
    harmed = bytearray(pack)
    for at in starts:
        harmed[at : at + 4096] = rng.bytes(len(harmed[at : at + 4096]))
    return Cells(lambda offset, length: bytes(harmed[offset : offset + length]), Geometry.of_size(len(pack)))


@pytest.mark.parametrize(
    "length", [1, 300, 5000, 60_000, 61_000, 255_000, MIB, 2 * MIB - 40_000, 2 * MIB, 8 * MIB, 21 * MIB]
)
def test_one_sector_can_be_lost_anywhere_and_three_from_two_mebibytes(length):
    rng = np.random.default_rng(length)
    content, pack = written(length, rng)
    geometry, count = Geometry.of_size(len(pack)), 3 if len(pack) >= 2 * MIB else 1
    row = geometry.columns * geometry.cell_bytes
    places = [[0, 4096, 8192], [len(pack) - 4096 * n for n in (1, 2, 3)], [7, 7 + row, 7 + 99 * row]]
    for starts in places + rng.integers(0, len(pack), (4 if length > MIB else 40, 3)).tolist():
        cells = without(pack, starts[:count], rng)
        assert cells.read(0, length) == content
        assert b"".join(cells.as_written()) == pack


def test_more_damage_is_refused_and_never_gives_other_bytes():
    rng = np.random.default_rng(0)
    _, pack = written(3 * MIB, rng)
    with pytest.raises(PackError, match="beyond repair"):
        without(pack, range(0, 8 * 4096, 4096), rng).read(0, 100)


def test_every_length_has_a_size_from_which_a_reader_finds_the_same_geometry():
    edges = [(1 << power) + step for power in range(15, 36) for step in range(-60_000, 2000, 997)]
    for length in (each for each in (*range(1, 3000, 7), *edges) if each > 0):
        geometry = Geometry.for_content(length)
        assert (Geometry.of_size(geometry.size), geometry.size % geometry.cell_bytes) == (geometry, 0)
        assert geometry.capacity >= length
        assert length < 2 * MIB or geometry.size < 1.012 * length
