"""The MQ arithmetic encoder (T.800 annex C), and the raw bits that may bypass it (D.6).

A *decision* is a byte: its context times two, plus its value. A sign also has the sign itself in its top bit.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.recode.integers import bit_length, wide

Bytes: TypeAlias = NDArray[np.uint8]
Registers: TypeAlias = tuple[int, int, int, int]  # A, C, CT, and the place of the last byte

FIRST_SIGN, FIRST_REFINEMENT, RUN_LENGTH, UNIFORM, CONTEXTS = 9, 14, 17, 18, 19
SET_BITS, LOW_END = range(2)  # how a codeword ends: as in figure C.11, or with the low end of its interval

# fmt: off
_ESTIMATES = (  # Table C.2: Qe, NMPS and NLPS
    (0x5601, 1, 1), (0x3401, 2, 6), (0x1801, 3, 9), (0x0AC1, 4, 12), (0x0521, 5, 29), (0x0221, 38, 33),
    (0x5601, 7, 6), (0x5401, 8, 14), (0x4801, 9, 14), (0x3801, 10, 14), (0x3001, 11, 17), (0x2401, 12, 18),
    (0x1C01, 13, 20), (0x1601, 29, 21), (0x5601, 15, 14), (0x5401, 16, 14), (0x5101, 17, 15), (0x4801, 18, 16),
    (0x3801, 19, 17), (0x3401, 20, 18), (0x3001, 21, 19), (0x2801, 22, 19), (0x2401, 23, 20), (0x2201, 24, 21),
    (0x1C01, 25, 22), (0x1801, 26, 23), (0x1601, 27, 24), (0x1401, 28, 25), (0x1201, 29, 26), (0x1101, 30, 27),
    (0x0AC1, 31, 28), (0x09C1, 32, 29), (0x08A1, 33, 30), (0x0521, 34, 31), (0x0441, 35, 32), (0x02A1, 36, 33),
    (0x0221, 37, 34), (0x0141, 38, 35), (0x0111, 39, 36), (0x0085, 40, 37), (0x0049, 41, 38), (0x0025, 42, 39),
    (0x0015, 43, 40), (0x0009, 44, 41), (0x0005, 45, 42), (0x0001, 45, 43), (0x5601, 46, 46),
)
# fmt: on
_SWITCHES = (0, 6, 14)


def _state(index: int, likelier: int) -> int:
    """Qe is in the state itself, which spares the encoder a look-up."""
    return _ESTIMATES[index][0] << 8 | index << 2 | likelier << 1


# The state after a renormalisation, by the low byte of the state before plus the decision's value.
_NEXT = np.array(
    [
        _state(after_likelier, likelier) if value == likelier else _state(after_other, likelier ^ (index in _SWITCHES))
        for index, (_, after_likelier, after_other) in enumerate(_ESTIMATES)
        for likelier in (0, 1)
        for value in (0, 1)
    ],
    np.int64,
)
_FIRST_STATES = np.array([_state({0: 4, RUN_LENGTH: 3, UNIFORM: 46}.get(n, 0), 0) for n in range(CONTEXTS)])  # D.7


@inner
def reset(states: NDArray[np.int64]) -> None:
    for context in range(CONTEXTS):
        states[context] = _FIRST_STATES[context]


@inner
def start(codes: Bytes, at: int) -> Registers:
    """C.2.8. The codeword begins after `at`."""
    codes[at] = 0
    return 0x8000, 0, 12, at


@inner
def _byte_out(codes: Bytes, code: int, at: int) -> tuple[int, int, int]:
    """Figure C.9. Returns C, CT and the place."""
    last = wide(codes[np.uint64(at)])
    if last != 0xFF:
        last, code = last + (code >> 27), code & 0x7FFFFFF
        codes[np.uint64(at)] = last
    kept = 20 if last == 0xFF else 19
    codes[np.uint64(at + 1)] = code >> kept
    return code & (1 << kept) - 1, 27 - kept, at + 1


@inner
def encode(decisions: Bytes, states: NDArray[np.int64], codes: Bytes, registers: Registers) -> Registers:
    """Figures C.3 to C.8. Noise decides every branch in them, so they are masks here."""
    interval, code, room, at = registers
    for decision in decisions:
        context, value = np.uint64(decision >> 1 & 31), wide(decision & 1)
        state = states[context]
        estimate, following = state >> 8, _NEXT[np.uint64(state & 0xFF | value)]
        rest = interval - estimate
        takes_lower = -((state >> 1 ^ value) & 1) ^ rest - estimate >> 63
        interval = rest ^ (rest ^ estimate) & takes_lower
        code += estimate & ~takes_lower
        states[context] = state ^ (state ^ following) & interval - 0x8000 >> 63
        shift = 16 - bit_length(interval)
        interval <<= shift
        while shift >= room:
            shift -= room
            code, room, at = _byte_out(codes, code << room, at)
        code, room = code << shift, room - shift
    return interval, code, room, at


@inner
def finish(codes: Bytes, registers: Registers, ending: int) -> int:
    """Returns where the codeword ends. With LOW_END it is too long, and a packet header says how much of it counts."""
    interval, code, room, at = registers
    if ending == SET_BITS:
        code = code | 0xFFFF if code | 0xFFFF < code + interval else (code | 0xFFFF) - 0x8000
    for _ in range(2 if ending == SET_BITS else 4):
        code, room, at = _byte_out(codes, code << room, at)
    return at if ending == SET_BITS and codes[at] == 0xFF else at + 1


@inner
def start_raw(at: int) -> Registers:
    return 0, 0, 8, at


@inner
def encode_raw(decisions: Bytes, codes: Bytes, registers: Registers) -> Registers:
    _, byte, room, at = registers
    for decision in decisions:
        is_sign = FIRST_SIGN <= decision >> 1 & 31 < FIRST_REFINEMENT
        room -= 1
        byte |= wide(decision >> 7 if is_sign else decision & 1) << room
        if not room:
            at += 1
            codes[at], byte, room = byte, 0, 7 if byte == 0xFF else 8
    return 0, byte, room, at


@inner
def finish_raw(codes: Bytes, registers: Registers) -> int:
    """The last byte is filled with zeros and ones in turn."""
    _, byte, room, at = registers
    if room < 8:
        at += 1
        codes[at] = byte | 0x55 >> 8 - room
    return at + 1
