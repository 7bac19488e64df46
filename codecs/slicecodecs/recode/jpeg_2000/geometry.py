"""Cuts a tile into precincts and code-blocks (T.800 B.5 to B.7), and puts its packets in order (B.12)."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError
from slicecodecs.recode.jpeg_2000.codestream import Area, Style, Tile

# The columns of `blocks`. A block's place is in the transformed tile, where each level's low band is at the top left.
COMPONENT, LEFT, TOP, WIDTH, HEIGHT, ORIENTATION, MOST_PLANES, BLOCK_STYLE = range(8)
LL, HL, LH, HH = range(4)

_MOST_BLOCKS = 1 << 19
# For each order of progression, the keys from the slowest on: layer, resolution, component, and a precinct's y and x.
_ORDERS = ("lrcyx", "rlcyx", "ryxcl", "yxcrl", "cyxrl")


class Geometry(NamedTuple):
    blocks: NDArray[np.int64]
    grids: NDArray[np.int64]  # a precinct's blocks in one sub-band: the first, how many across and down, first tag node
    packets: NDArray[np.int64]  # in order: the layer, the first grid, and the one after the last
    nodes: int  # of all the grids' tag trees


@functools.lru_cache(16)
def geometry_of(tile: Tile) -> Geometry:
    blocks: list[tuple[int, ...]] = []
    grids: list[tuple[int, ...]] = []
    precincts, nodes = [], 0
    samples = (tile.area.right - tile.area.left) * (tile.area.bottom - tile.area.top) * len(tile.styles)
    most_packets = min(4096 + samples // 4, 4 * _MOST_BLOCKS)
    for component, style in enumerate(tile.styles):
        for resolution, row, column, y, x in _precincts(tile.area, style):
            first_grid = len(grids)
            for orientation in (HL, LH, HH) if resolution else (LL,):
                columns, rows = _block_spans(tile.area, style, resolution, orientation, (column, row))
                if len(blocks) + len(rows) * len(columns) > _MOST_BLOCKS:
                    raise RecodeError("The frame has too many code-blocks.")
                if rows and columns:
                    grids.append((len(blocks), len(columns), len(rows), nodes))
                    nodes += _tree_nodes(len(columns), len(rows))
                    coding = orientation, style.planes[max(0, 3 * resolution - 3) + orientation], style.block_style
                    for down, across in itertools.product(rows, columns):
                        blocks.append((component, across.start, down.start, len(across), len(down), *coding))
            precincts.append((resolution, component, y, x, first_grid, len(grids)))
            if len(precincts) * tile.layers > most_packets or len(precincts) > _MOST_BLOCKS:
                raise RecodeError("The frame has too many packets.")
    table = np.array(precincts, np.int64).reshape(-1, 6).repeat(tile.layers, axis=0)
    keys = {"l": np.arange(len(table)) % tile.layers, **dict(zip("rcyx", table.T, strict=False))}
    order = np.lexsort([keys[name] for name in reversed(_ORDERS[tile.progression])])
    packets = np.column_stack([keys["l"], table[:, 4:]])[order]
    return Geometry(np.array(blocks, np.int64).reshape(-1, 8), np.array(grids, np.int64).reshape(-1, 4), packets, nodes)


def _scaled(value: int, exponent: int) -> int:
    return -(-value >> exponent)


def _precinct_exponents(style: Style, resolution: int) -> tuple[int, int]:
    return style.precinct_exponents[resolution] & 15, style.precinct_exponents[resolution] >> 4


def _precincts(area: Area, style: Style) -> Iterator[tuple[int, int, int, int, int]]:
    """Each one's resolution, row and column, and where B.12.1.3 meets it on the reference grid."""
    for resolution in range(style.levels + 1):
        scale, (across, down) = style.levels - resolution, _precinct_exponents(style, resolution)
        left, top, right, bottom = (_scaled(edge, scale) for edge in area)
        if left < right and top < bottom:
            for row in range(top >> down, _scaled(bottom, down)):
                for column in range(left >> across, _scaled(right, across)):
                    y, x = max(area.top, row << down + scale), max(area.left, column << across + scale)
                    yield resolution, row, column, y, x


def _block_spans(
    area: Area, style: Style, resolution: int, orientation: int, precinct: tuple[int, int]
) -> list[list[range]]:
    """The columns of a precinct's blocks in one sub-band, and then their rows."""
    spans, halved = [], int(resolution > 0)
    for axis, is_high in enumerate((orientation & 1, orientation >> 1)):
        first, last = (_scaled(edge, style.levels - resolution) for edge in area[axis::2])
        start, stop = _scaled(first - is_high, halved), _scaled(last - is_high, halved)  # B-15
        offset = is_high * (_scaled(last, 1) - _scaled(first, 1)) - start
        exponent = _precinct_exponents(style, resolution)[axis] - halved
        start, stop = max(start, precinct[axis] << exponent), min(stop, precinct[axis] + 1 << exponent)
        size = 1 << min(style.block_exponents[axis], exponent)
        if (stop - start) // size > _MOST_BLOCKS:
            raise RecodeError("The frame has too many code-blocks.")
        edges = [start, *range(start - start % size + size, stop, size), stop] if start < stop else []
        spans.append([range(low + offset, high + offset) for low, high in itertools.pairwise(edges)])
    return spans


def _tree_nodes(across: int, down: int) -> int:
    levels = (max(across, down) - 1).bit_length() + 1
    return sum(_scaled(across, level) * _scaled(down, level) for level in range(levels))
