"""Rice codes and run lengths in a plain bit stream, highest bit first.

Each `code_` function writes its value, or reads one in its place, so that one kernel serves both directions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.magnitudes import bit_length
from slicecodecs.errors import StreamError
from slicecodecs.jit import inline

VALUE_BITS = 17  # a folded residual of 16-bit levels
_MOST_ZEROS = 32 - VALUE_BITS  # This many escape to a plain value, so no code is longer than 32 bits.
_MOST_RUN_STATE = 26
_POSITION, _RUN_STATE = range(2)


class Bits(NamedTuple):
    registers: NDArray[np.int64]
    words: NDArray[np.uint32]
    writing: bool


def new_writer(samples: int) -> Bits:
    """A sample takes at most 14 bits that end a run and 32 of its own. Room that is never used costs no memory."""
    return Bits(np.zeros(2, np.int64), np.zeros(2 * samples + 2, np.uint32), True)


def finish_writing(bits: Bits) -> bytes:
    length = _length(bits)
    return bits.words[: length // 4 + 1].astype(">u4").tobytes()[:length]


def new_reader(data: bytes) -> Bits:
    padded = bytes(data) + bytes(8 + -len(data) % 4)
    return Bits(np.zeros(2, np.int64), np.frombuffer(padded, ">u4").astype(np.uint32), False)


def finish_reading(bits: Bits, data: bytes) -> None:
    if _length(bits) != len(data):
        raise StreamError("A group's codes do not end where its bytes do. The stream is damaged.")


def _length(bits: Bits) -> int:
    return -(-int(bits.registers[_POSITION]) // 8)


@inline
def code_rice(bits: Bits, value: int, k: int) -> int:
    """`value >> k` zeros, a one, and the low k bits. k is less than VALUE_BITS."""
    if bits.writing:
        if value >> k < _MOST_ZEROS:
            _write(bits, (1 << k) | (value & ((1 << k) - 1)), (value >> k) + 1 + k)
        else:
            _write(bits, value, 32)
        return value
    window = _peek(bits)
    zeros = _MOST_ZEROS - bit_length(window >> VALUE_BITS)
    if zeros == _MOST_ZEROS:
        bits.registers[_POSITION] += 32
        return window
    bits.registers[_POSITION] += zeros + 1 + k
    return (window >> (31 - zeros - k)) + ((zeros - 1) << k)


@inline
def code_run(bits: Bits, length: int, room: int) -> int:
    """A run of 0 to `room` samples, as in ISO 14495-1, A.7.1: a one for each whole segment, then a zero and the rest.

    Segments grow while they are filled and shrink when they are not.
    """
    done = 0
    while done < room:
        state = bits.registers[_RUN_STATE]
        order = state >> 1
        segment = min(1 << order, room - done)
        if _code_plain(bits, int(length - done >= segment), 1) == 0:
            bits.registers[_RUN_STATE] = max(state - 1, 0)
            return done + min(_code_plain(bits, length - done, order), segment - 1)
        if segment == 1 << order:
            bits.registers[_RUN_STATE] = min(state + 1, _MOST_RUN_STATE)
        done += segment
    return room


@inline
def _code_plain(bits: Bits, value: int, count: int) -> int:
    if bits.writing:
        _write(bits, value, count)
        return value
    value = _peek(bits) >> (32 - count)
    bits.registers[_POSITION] += count
    return value


@inline
def _write(bits: Bits, value: int, count: int) -> None:
    word, used = _place(bits)
    aligned = value << (32 - count)
    bits.words[word] |= aligned >> used
    bits.words[word + 1] = (aligned << (32 - used)) & 0xFFFFFFFF
    bits.registers[_POSITION] += count


@inline
def _peek(bits: Bits) -> int:
    """The next 32 bits; zeros past the end."""
    word, used = _place(bits)
    first, second = np.int64(bits.words[word]), np.int64(bits.words[word + 1])
    return int((first << used) | (second >> (32 - used))) & 0xFFFFFFFF


@inline
def _place(bits: Bits) -> tuple[int, int]:
    position = bits.registers[_POSITION]
    return min(position >> 5, bits.words.size - 2), position & 31
