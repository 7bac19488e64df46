"""The bits of a packet header (T.800 B.10.1), and its tag trees (B.10.2). One walk both reads and writes them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.recode.integers import bit_length, wide
from slicecodecs.recode.jpeg_2000.mq_coder import Bytes

AT, _BYTE, _BITS_LEFT = range(3)  # in `cursor`
VALUE, _LOWEST, _IS_KNOWN = range(3)  # of a tag node. Only a writer has its value beforehand.


class Header(NamedTuple):
    data: Bytes
    cursor: NDArray[np.int64]
    is_written: bool


@inner
def code_bits(header: Header, value: int, count: int) -> int:
    """Writes `value` or reads one, and returns it. Past the end of the data there are zeros."""
    data, cursor, result = header.data, header.cursor, 0
    for place in range(count - 1, -1, -1):
        if not cursor[_BITS_LEFT]:
            cursor[_BITS_LEFT] = 7 if cursor[_BYTE] == 0xFF else 8
            cursor[_BYTE] = data[cursor[AT]] if cursor[AT] < len(data) and not header.is_written else 0
            cursor[AT] += 1
        cursor[_BITS_LEFT] -= 1
        if header.is_written and cursor[AT] <= len(data):
            cursor[_BYTE] |= (value >> place & 1) << cursor[_BITS_LEFT]
            data[cursor[AT] - 1] = cursor[_BYTE]
        result = 2 * result + (cursor[_BYTE] >> cursor[_BITS_LEFT] & 1)
    return result


@inner
def end_header(header: Header) -> None:
    """A header never ends in 0xFF."""
    header.cursor[_BITS_LEFT] = 0
    if header.cursor[_BYTE] == 0xFF:
        code_bits(header, 0, 7)
    header.cursor[_BYTE] = header.cursor[_BITS_LEFT] = 0


@inner
def _root_level(grid: NDArray[np.int64]) -> int:
    return bit_length(max(grid[1], grid[2]) - 1)


@inner
def _node(grid: NDArray[np.int64], leaf: int, level: int, first: int) -> tuple[int, int]:
    """Nodes are numbered from the root down. Returns the one above the leaf, and the first of the next level."""
    across, down = (grid[1] - 1 >> level) + 1, (grid[2] - 1 >> level) + 1
    return first + (leaf // grid[1] >> level) * across + (leaf % grid[1] >> level), first + across * down


@inner
def set_tag(tree: NDArray[np.int64], grid: NDArray[np.int64], leaf: int, value: int) -> None:
    first = grid[3]
    for level in range(_root_level(grid), -1, -1):
        node, first = _node(grid, leaf, level, first)
        tree[node, VALUE] = min(tree[node, VALUE], value)


@inner
def code_tag(header: Header, tree: NDArray[np.int64], grid: NDArray[np.int64], leaf: int, bound: int) -> int:
    """The leaf's value, or `bound` if it is not below that."""
    first, lowest = grid[3], 0
    for level in range(_root_level(grid), -1, -1):
        node, first = _node(grid, leaf, level, first)
        lowest = max(lowest, tree[node, _LOWEST])
        while lowest < bound and not tree[node, _IS_KNOWN]:
            tree[node, _IS_KNOWN] = code_bits(header, wide(lowest >= tree[node, VALUE]), 1)
            lowest += 1 - tree[node, _IS_KNOWN]
        tree[node, _LOWEST] = lowest
    return min(lowest, bound)
