"""The arithmetic coder: a 48-bit range coder that moves 16 bits at a time (docs/formats/arithmetic-coder.md).

Python makes a coder and closes it; kernels take it as one argument and code with it:

    encoder = new_encoder(capacity)          decoder = new_decoder(data)
    some_kernel(encoder, ...)                some_kernel(decoder, ...)
    data = finish_encoding(encoder)          finish_decoding(decoder)

Raw bits are here, adaptive decisions in `decisions` and adaptive integers in `residuals`. They mix
freely in one stream. Encoders and decoders have the same numba type, so one kernel can serve both.
A decoder is safe on any bytes, and on a prefix it is right until `exhausted` says otherwise.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import StreamError
from slicecodecs.jit import inline, kernel

Coder: TypeAlias = tuple[NDArray[np.int64], NDArray[np.uint16]]  # registers, and the stream's words

PROBABILITY_BITS = 16
CERTAIN = 1 << PROBABILITY_BITS
BRIEF_END = bytes(4)

# The registers. A decoder's LOW is how far the stream's value lies above the encoder's.
LOW, RANGE, POSITION = range(3)
_WINDOW_WORDS = 3
_WINDOW = 1 << 48
_LEAST_RANGE = 1 << 32


def new_encoder(capacity: int) -> Coder:
    """An encoder with room for `capacity` bytes of codes. Room that is never used costs no memory.

    A residual takes under 5 bytes at worst, and a long run of decisions under 2 bits each.
    """
    return np.array([0, _WINDOW, 0], np.int64), np.empty(capacity // 2 + _WINDOW_WORDS + 1, np.uint16)


def finish_encoding(encoder: Coder) -> bytes:
    """The stream. An encoder that ran out of room has written nothing beyond it, and raises BufferError here."""
    registers, words = encoder
    low, position = int(registers[LOW]), int(registers[POSITION])
    if position + _WINDOW_WORDS > words.size:
        raise BufferError(f"The codes take {2 * position} bytes, more than the encoder was given room for.")
    return words[:position].astype(">u2").tobytes() + low.to_bytes(2 * _WINDOW_WORDS, "big")


def finish_briefly(encoder: Coder) -> bytes:
    """End on a round number, and leave out its zeros. The decoder has to put BRIEF_END back."""
    _round_up(encoder)
    return finish_encoding(encoder).removesuffix(BRIEF_END)


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _round_up(encoder: Coder) -> None:
    narrow_encoder(encoder, -encoder[0][LOW] % _LEAST_RANGE, _LEAST_RANGE)


def new_decoder(data: bytes) -> Coder:
    """A decoder for a stream or for any prefix of one, even an empty one."""
    words = np.zeros(len(data) // 2 + 1, np.uint16)  # The last word stands for all that lie past the end.
    words[:-1] = np.frombuffer(data, ">u2", len(data) // 2)
    value = int.from_bytes(bytes(data[: 2 * _WINDOW_WORDS]).ljust(2 * _WINDOW_WORDS, b"\0"), "big")
    return np.array([value, _WINDOW, _WINDOW_WORDS], np.int64), words


def finish_decoding(decoder: Coder) -> None:
    """Raise StreamError unless the decoder used all its words and no more, as it does on a whole stream."""
    registers, words = decoder
    if registers[POSITION] != words.size - 1:
        raise StreamError("A group's codes do not end where its bytes do. The stream is damaged.")


@inline
def exhausted(decoder: Coder) -> bool:
    """Whether the decoder has read past the end, which it never does on a whole stream.

    All that was decoded while this was false is right, as is the one decision that made it true.
    """
    registers, words = decoder
    return bool(registers[POSITION] >= words.size)


@inline
def narrow_encoder(encoder: Coder, start: int, width: int) -> None:
    """Keep `width` of the range from `start` on. The width is at least 2**-16 of the range."""
    registers, words = encoder
    low, position = registers[LOW] + start, registers[POSITION]
    if low >= _WINDOW:
        low -= _WINDOW
        at = position - 1 if position <= words.size else -1
        while at >= 0:  # The carry runs back through the words already written.
            words[at] = (int(words[at]) + 1) & 0xFFFF
            at = at - 1 if words[at] == 0 else -1
    if width < _LEAST_RANGE:
        if position < words.size:
            words[position] = low >> 32
        registers[POSITION] = position + 1
        low = (low << 16) & (_WINDOW - 1)
        width <<= 16
    registers[LOW], registers[RANGE] = low, width


@inline
def narrow_decoder(decoder: Coder, start: int, width: int) -> None:
    """Follow `narrow_encoder`. There is no branch, since nothing predicts when a word is due."""
    registers, words = decoder
    position = registers[POSITION]
    shift = ((width - _LEAST_RANGE) >> 63) & 16
    word = np.int64(words[np.uint64(min(position, words.size - 1))])
    registers[LOW] = (((registers[LOW] - start) << shift) | (word << shift >> 16)) & (_WINDOW - 1)
    registers[RANGE] = width << shift
    registers[POSITION] = position + (shift >> 4)


@inline
def locate(decoder: Coder, unit: int, most: int) -> int:
    """How many whole units the stream's value lies above the start of the range. Only garbage exceeds `most`."""
    # Both are scaled up so that LLVM's shortcut for 32-bit operands, a branch hard to predict, is not taken.
    return min(int(np.int64(np.uint64(decoder[0][LOW] << 15) // np.uint64(unit << 15))), most)


@inline
def encode_raw(encoder: Coder, value: int, count: int) -> None:
    """Code the low `count` bits of `value`, 0 to 16 of them, as they are."""
    unit = encoder[0][RANGE] >> count
    narrow_encoder(encoder, unit * (value & ((1 << count) - 1)), unit)


@inline
def decode_raw(decoder: Coder, count: int) -> int:
    unit = decoder[0][RANGE] >> count
    value = locate(decoder, unit, (1 << count) - 1)
    narrow_decoder(decoder, unit * value, unit)
    return value
