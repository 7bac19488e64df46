"""Writes a scan of JPEG or JPEG-LS: first its plain bits, and then its bytes with stuffing and restart markers."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.recode.integers import wide

Cursor: TypeAlias = tuple[int, int]  # the latest bits, and how many there have been in all

_FIRST_RESTART = 0xD0


@inner
def put_bits(words: NDArray[np.uint32], cursor: Cursor, value: int, count: int) -> Cursor:
    """Append up to 32 bits, highest first. The last word is whole only after a further call, which may add none."""
    latest, position = cursor
    latest = latest << count | value
    words[np.uint64(position >> 5)] = latest << 63 - (position & 31) - count >> 31
    return latest, position + count


def scan_bytes(words: NDArray[np.uint32], ends: NDArray[np.int64], stuffs_bits: bool, padding: int) -> bytes:
    """`ends` has the position after each restart interval. An interval's last byte is filled from `padding`."""
    scan = np.empty(int(ends[-1]) // 4 + 6 * len(ends), np.uint8)
    return scan[: _stuff(words, ends, stuffs_bits, padding, scan)].tobytes()


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _stuff(
    words: NDArray[np.uint32], ends: NDArray[np.int64], stuffs_bits: bool, padding: int, scan: NDArray[np.uint8]
) -> int:
    """After 0xFF, JPEG has a zero byte (T.81 B.1.1.5) and JPEG-LS a zero bit (T.87 A.1)."""
    at = position = 0
    for interval, end in enumerate(ends):
        if interval:
            scan[at], scan[at + 1] = 0xFF, _FIRST_RESTART + (interval - 1) % 8
            at += 2
        width = 8
        while position < end:
            word = np.uint64(position >> 5)
            window = wide(words[word]) << 32 | wide(words[word + np.uint64(1)])
            byte = window >> 64 - width - (position & 31) & (1 << width) - 1
            position += width
            if position > end:
                spare = (1 << position - end) - 1
                byte, position = byte & ~spare | padding & spare, end
            scan[np.uint64(at)] = byte
            at, width = at + 1, 8
            if byte == 0xFF:
                if stuffs_bits and position < end:
                    width = 7
                else:
                    scan[at] = 0
                    at += 1
    return at
