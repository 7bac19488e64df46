"""Tier-2 coding (T.800 B.9 and B.10): reads and writes packet headers, and puts code-blocks' bytes between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError
from slicecodecs.jit import inner, kernel
from slicecodecs.recode.integers import bit_length, wide
from slicecodecs.recode.jpeg_2000.blocks import MOST_PLANES_CODED, PASSES, PLANES, Coded, ends_segment
from slicecodecs.recode.jpeg_2000.codestream import Tile
from slicecodecs.recode.jpeg_2000.geometry import BLOCK_STYLE, MOST_PLANES, Geometry
from slicecodecs.recode.jpeg_2000.header_bits import AT, VALUE, Header, code_bits, code_tag, end_header, set_tag
from slicecodecs.recode.jpeg_2000.mq_coder import Bytes

# A contribution is the part of a codeword segment that one packet holds. It comes after `_AFTER` bytes of headers.
BLOCK, _SEGMENT, LENGTH, _AFTER = range(4)
_LENGTH_BITS, _SEGMENTS_DONE = 2, 3  # a block's state has these after its planes and passes
_START_OF_PACKET, _END_OF_HEADER = 0x91, 0x92
_LARGE = 64  # more than any number of bit-planes
_MOST_BYTES_A_SAMPLE = 8


class Packets(NamedTuple):
    headers: bytes  # the tile's data, less the code-blocks' bytes
    contributions: NDArray[np.int64]
    depths: NDArray[np.int64]  # each block's bit-planes and passes


def read_packets(data: bytes, geometry: Geometry, has_bodies: bool) -> Packets:
    """From a tile's data, or from its headers alone."""
    array, blocks = np.frombuffer(data, np.uint8).copy(), len(geometry.blocks)
    states = np.zeros((blocks, 4), np.int64)
    contributions = np.empty((min(3 * len(data), 3 * MOST_PLANES_CODED * blocks) + 1, 4), np.int64)
    count = _walk(Header(array, np.zeros(3, np.int64), False), geometry, states, contributions, has_bodies, 0)
    contributions, samples = contributions[: max(count, 0)], int(geometry.blocks[:, 3:5].prod(axis=1).sum())
    if count < 0 or contributions[:, LENGTH].sum() > _MOST_BYTES_A_SAMPLE * samples + 8 * count:
        raise RecodeError("A packet of the frame is malformed, or is cut short.")
    if has_bodies:
        data = array[: _drop_bodies(array, contributions)].tobytes()
    return Packets(data, contributions, np.ascontiguousarray(states[:, : PASSES + 1]))


def write_packets(tile: Tile, geometry: Geometry, depths: NDArray[np.int64], coded: Coded) -> Packets:
    """For one layer and one segment in each block, with headers as short as they can be."""
    included = np.flatnonzero(depths[:, PASSES])
    if tile.layers > 1 or len(included) != len(coded.segments):
        raise RecodeError("The frame's packet headers do not follow from its code-blocks.")
    states = np.zeros((len(depths), 7), np.int64)
    states[:, 4:6], states[included, 6] = depths, np.diff(coded.segments)[:, 0]
    header = Header(np.empty(32 * len(depths) + 12 * len(geometry.packets), np.uint8), np.zeros(3, np.int64), True)
    contributions = np.empty((len(depths) + 1, 4), np.int64)
    count = _walk(header, geometry, states, contributions, False, tile.has_packet_starts + 2 * tile.has_header_ends)
    if count < 0:
        raise RecodeError("The frame's samples do not fit its code-blocks.")
    return Packets(header.data[: header.cursor[AT]].tobytes(), contributions[:count], depths)


def tile_data(packets: Packets, coded: Coded) -> bytes:
    """A segment is cut to the length that the headers give, or filled up with zeros."""
    data = np.zeros(len(packets.headers) + packets.contributions[:, LENGTH].sum(), np.uint8)
    _interleave(
        np.frombuffer(packets.headers, np.uint8),
        packets.contributions,
        coded._replace(segments=coded.segments.copy()),
        data,
    )
    return data.tobytes()


_WANTED_PLANES, _WANTED_PASSES, _WANTED_LENGTH = 4, 5, 6  # A writer's states have these too.


@inner
def _code_marker(header: Header, marker: int, is_due: bool, parameters: int, length: int) -> None:
    """SOP or EPH, with `length` bytes after it."""
    data, at = header.data, header.cursor[AT]
    if at + 2 + length > len(data) or not (
        is_due if header.is_written else data[at] == 0xFF and data[at + 1] == marker
    ):
        return
    if header.is_written:
        for place in range(2 + length):
            data[at + place] = ((0xFF00 | marker) << 8 * length | parameters) >> 8 * (1 + length - place) & 0xFF
    header.cursor[AT] += 2 + length


@inner
def _code_pass_count(header: Header, count: int) -> int:
    """Table B.4: each field that is all ones is followed by a longer one."""
    total = 1
    for bits in (1, 1, 2, 5, 7):
        field = code_bits(header, min(count - total, (1 << bits) - 1), bits)
        total += field
        if field < (1 << bits) - 1:
            break
    return total


@kernel(no_cfunc_wrapper=True)
def _code_block(
    header: Header,
    block: int,
    style: int,
    state: NDArray[np.int64],
    contributions: NDArray[np.int64],
    count: int,
) -> int:
    """B.10.6 and B.10.7, for a block that is in the packet. Returns the new number of contributions, or -1."""
    length = state[_WANTED_LENGTH] if header.is_written else 0
    left = _code_pass_count(header, state[_WANTED_PASSES] if header.is_written else 0)
    if state[PASSES] + left > 3 * state[PLANES] - 2:
        return -1
    while code_bits(header, wide(bit_length(length) > state[_LENGTH_BITS] + bit_length(left) - 1), 1):
        state[_LENGTH_BITS] += 1
    while left:
        taken = 1
        while taken < left and not ends_segment(state[PASSES] + taken - 1, style):
            taken += 1
        bits = state[_LENGTH_BITS] + bit_length(taken) - 1
        if bits > 32 or count == len(contributions):
            return -1
        contributions[count, BLOCK], contributions[count, _SEGMENT] = block, state[_SEGMENTS_DONE]
        contributions[count, LENGTH] = code_bits(header, length, bits)
        state[PASSES] += taken
        state[_SEGMENTS_DONE] += ends_segment(state[PASSES] - 1, style)
        left, count = left - taken, count + 1
    return count


@kernel(no_cfunc_wrapper=True)
def _walk(
    header: Header,
    geometry: Geometry,
    states: NDArray[np.int64],
    contributions: NDArray[np.int64],
    has_bodies: bool,
    markers: int,
) -> int:
    """Returns the number of contributions, or -1. A tile's data may end before its last packets."""
    blocks, grids, cursor = geometry.blocks, geometry.grids, header.cursor
    trees = np.zeros((2, geometry.nodes, 3), np.int64)
    inclusion, empty_planes = trees[0], trees[1]
    if header.is_written:
        for node in range(geometry.nodes):
            inclusion[node, VALUE] = empty_planes[node, VALUE] = _LARGE
        for grid in grids:
            for block in range(grid[0], grid[0] + grid[1] * grid[2]):
                if states[block, _WANTED_PASSES]:
                    set_tag(inclusion, grid, block - grid[0], 0)
                    set_tag(
                        empty_planes, grid, block - grid[0], blocks[block, MOST_PLANES] - states[block, _WANTED_PLANES]
                    )

    count = body_bytes = 0
    for number in range(len(geometry.packets)):
        if cursor[AT] >= len(header.data):
            break
        layer, first_grid, end_grid = geometry.packets[number]
        first = count
        _code_marker(header, _START_OF_PACKET, markers & 1 != 0, 4 << 16 | number & 0xFFFF, 4)
        for grid in grids[first_grid : end_grid if code_bits(header, 1, 1) else first_grid]:  # B.10.3
            for leaf in range(grid[1] * grid[2]):
                block, state = grid[0] + leaf, states[grid[0] + leaf]
                if state[PASSES]:  # B.10.4
                    if not code_bits(header, 1, 1):
                        continue
                elif code_tag(header, inclusion, grid, leaf, layer + 1) > layer:
                    continue
                else:  # B.10.5
                    state[PLANES] = blocks[block, MOST_PLANES] - code_tag(header, empty_planes, grid, leaf, _LARGE)
                    state[_LENGTH_BITS] = 3
                count = _code_block(header, block, blocks[block, BLOCK_STYLE], state, contributions, count)
                if count < 0 or state[PLANES] > MOST_PLANES_CODED:
                    return -1
        end_header(header)
        _code_marker(header, _END_OF_HEADER, markers & 2 != 0, 0, 0)
        after = cursor[AT] - body_bytes
        for contribution in contributions[first:count]:
            contribution[_AFTER] = after
            cursor[AT] += contribution[LENGTH] * has_bodies
        body_bytes = cursor[AT] - after
        if cursor[AT] > len(header.data):
            return -1
    return count


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _drop_bodies(data: Bytes, contributions: NDArray[np.int64]) -> int:
    """Moves the headers to the front, and returns their length."""
    kept = dropped = 0
    for index in range(len(contributions) + 1):
        is_last = index == len(contributions)
        while kept < (len(data) - dropped if is_last else contributions[index, _AFTER]):
            data[kept], kept = data[kept + dropped], kept + 1
        dropped += 0 if is_last else contributions[index, LENGTH]
    return kept


@inner
def _copy(source: Bytes, target: Bytes) -> None:
    for at in range(min(len(source), len(target))):
        target[at] = source[at]


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _interleave(headers: Bytes, contributions: NDArray[np.int64], coded: Coded, data: Bytes) -> None:
    """It uses the segments up."""
    taken = at = 0
    for index in range(len(contributions)):
        after, length = contributions[index, _AFTER], contributions[index, LENGTH]
        _copy(headers[taken:after], data[at:])
        taken, at = after, at + after - taken
        segment = coded.segments[coded.first_segments[contributions[index, BLOCK]] + contributions[index, _SEGMENT]]
        _copy(coded.codes[segment[0] : segment[1]], data[at : at + length])
        segment[0] += length
        at += length
    _copy(headers[taken:], data[at:])
