"""One PackBits segment as a step at each byte: go on with the packet, start a literal one, or start a run.

An encoder's step nearly always follows from a small context, so a rule and a few exceptions describe all its packets.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.recode.integers import wide

GO_ON, LITERAL, RUN = range(STEPS := 3)
_MOST_PACKET = 128
# A context: the packet's kind, its length, the place in the row, and which of six bytes equal their successors.
_KINDS, _LENGTHS, _PLACES, _REPEATS = 2, 7, 4, 32
CONTEXTS = _KINDS * _LENGTHS * _PLACES * _REPEATS
_FULL = _LENGTHS - 1


class Unpacked(NamedTuple):
    plane: NDArray[np.uint8]
    steps: NDArray[np.uint8]  # for the bytes that came from regular packets, which is nearly always all of them
    packet_bytes: int  # that those packets take


def unpack(segment: bytes, size: int) -> Unpacked:
    plane, steps = np.zeros(size, np.uint8), np.zeros(size, np.uint8)
    regular, packet_bytes = _unpack(np.frombuffer(segment, np.uint8), plane, steps)
    return Unpacked(plane, steps[:regular], packet_bytes)


def contexts_of(unpacked: Unpacked, columns: int) -> NDArray[np.uint16]:
    """`columns` is 0 for an encoder whose packets cross from row to row."""
    contexts = _surroundings(unpacked.plane, columns)[: len(unpacked.steps)].astype(np.uint16)
    _add_packet_states(unpacked.steps, contexts)
    return contexts


def pack(
    plane: NDArray[np.uint8],
    count: int,
    columns: int,
    rule: NDArray[np.uint8],
    exceptions: NDArray[np.int64],
    their_steps: NDArray[np.uint8],
) -> bytes:
    """The packets of the plane's first `count` bytes."""
    segment, places = np.empty(2 * count + 1, np.uint8), np.append(exceptions, -1)
    return segment[: _pack(plane[:count], _surroundings(plane, columns), rule, places, their_steps, segment)].tobytes()


@functools.cache
def usual_rule() -> NDArray[np.uint8]:
    """Three equal bytes start a run, and so do two that a full run has left over."""
    kind, length, place, repeats = np.unravel_index(np.arange(CONTEXTS), (_KINDS, _LENGTHS, _PLACES, _REPEATS))
    before_last, last, this, following = (repeats >> bit & 1 == 1 for bit in (4, 3, 2, 1))
    in_run = kind == RUN - 1
    is_left_over = ~in_run & (length == 0) & before_last
    must_end = (length == _FULL) | (place == 0) | np.where(in_run, ~last, is_left_over)
    starts_run = this & (following | (in_run & last))
    rule = np.where(must_end, np.where(starts_run, RUN, LITERAL), np.where(~in_run & starts_run, RUN, GO_ON))
    return rule.astype(np.uint8)


def _surroundings(plane: NDArray[np.uint8], columns: int) -> NDArray[np.uint8]:
    """The part of each byte's context that does not depend on the packets."""
    repeats = np.zeros(len(plane) + 4, np.uint8)
    np.equal(plane[:-1], plane[1:], out=repeats[2:-3].view(np.bool_))
    places = np.full(columns or 1, (_PLACES - 1) * _REPEATS, np.uint8)
    if columns:
        repeats[columns + 1 :: columns] = 0
        places[-2:], places[0] = [2 * _REPEATS, _REPEATS][-columns:], 0
    surroundings = np.empty(len(plane), np.uint8)
    _gather(repeats, surroundings)
    surroundings.reshape(-1, len(places))[...] += places
    return surroundings


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _gather(repeats: NDArray[np.uint8], surroundings: NDArray[np.uint8]) -> None:
    for at in range(len(surroundings)):
        surroundings[at] = (
            repeats[at] << 4 | repeats[at + 1] << 3 | repeats[at + 2] << 2 | repeats[at + 3] << 1 | repeats[at + 4]
        )


@inner
def _packet_state(kind: int, length: int) -> int:
    """Lengths fall into 1, 2, 3 to 124, and then each of 125 to 128."""
    size = min(length, 3) - 1 + max(0, length - (_MOST_PACKET - 4))
    return ((kind - 1) * _LENGTHS + size) * _PLACES * _REPEATS


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _add_packet_states(steps: NDArray[np.uint8], contexts: NDArray[np.uint16]) -> None:
    kind, length = LITERAL, _MOST_PACKET
    for at in range(len(steps)):
        contexts[at] += _packet_state(kind, length)
        if steps[at] != GO_ON:
            kind, length = wide(steps[at]), 0
        length += 1


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _unpack(segment: NDArray[np.uint8], plane: NDArray[np.uint8], steps: NDArray[np.uint8]) -> tuple[int, int]:
    """G.3.2. Returns where the packets stop being regular: in the plane, and in the segment."""
    at = filled = 0
    regular = 0, 0
    while filled < len(plane) and at < len(segment):
        head = wide(segment[at])
        count, size = (head + 1, head + 2) if head < 128 else (257 - head, 2) if head > 128 else (0, 1)
        if at + size > len(segment):
            break
        for offset in range(min(count, len(plane) - filled)):
            plane[filled + offset] = segment[at + 1 + (offset if head < 128 else 0)]
        if regular[1] == at and 0 < count <= len(plane) - filled:
            steps[filled], regular = LITERAL if head < 128 else RUN, (filled + count, at + size)
        at, filled = at + size, filled + count
    return regular


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _pack(
    plane: NDArray[np.uint8],
    surroundings: NDArray[np.uint8],
    rule: NDArray[np.uint8],
    exceptions: NDArray[np.int64],
    their_steps: NDArray[np.uint8],
    segment: NDArray[np.uint8],
) -> int:
    kind, length, head, end, passed = LITERAL, _MOST_PACKET, 0, 0, 0
    exception = exceptions[0]
    for at in range(len(plane)):
        step = wide(rule[np.uint64(_packet_state(kind, length) + surroundings[at])])
        if at == exception:
            step, passed = wide(their_steps[passed]), passed + 1
            exception = exceptions[passed]
        if step != GO_ON or length == _MOST_PACKET:
            segment[np.uint64(head)] = length - 1 if kind == LITERAL else 257 - length
            kind, length, head, end = max(step, LITERAL), 0, end, end + 1 + (step == RUN)
            segment[np.uint64(head + 1)] = plane[at]
        segment[np.uint64(end)] = plane[at]
        end, length = end + (kind == LITERAL), length + 1
    segment[head] = length - 1 if kind == LITERAL else 257 - length
    return end
