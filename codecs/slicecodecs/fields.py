"""Varints, byte strings and arrays, for heads and models. Reading past the end raises StreamError."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from slicecodecs.errors import StreamError


class FieldWriter:
    def __init__(self) -> None:
        self._data = bytearray()

    def unsigned(self, *values: int) -> None:
        """LEB128: seven bits a byte, lowest first."""
        for value in map(int, values):
            while value > 0x7F:
                self._data.append(value & 0x7F | 0x80)
                value >>= 7
            self._data.append(value)

    def signed(self, *values: int) -> None:
        """Zigzag (0, -1, 1, -2, ...), then LEB128."""
        self.unsigned(*(2 * value if value >= 0 else -2 * value - 1 for value in map(int, values)))

    def raw(self, data: bytes) -> None:
        self._data += data

    def sized(self, data: bytes) -> None:
        """The length, then the bytes."""
        self.unsigned(len(data))
        self.raw(data)

    def array(self, values: NDArray[Any]) -> None:
        """The elements alone, little endian, in C order."""
        self.raw(values.astype(values.dtype.newbyteorder("<")).tobytes())

    def getvalue(self) -> bytes:
        return bytes(self._data)


class FieldReader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at

    def unsigned(self, low: int = 0, high: int = 2**63 - 1) -> int:
        value = 0
        for shift in range(0, 63, 7):
            byte = self.raw(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return _within(value, low, high)
        raise StreamError("The stream is damaged: a number in it never ends.")

    def signed(self, low: int = -(2**62), high: int = 2**62) -> int:
        folded = self.unsigned()
        return _within(~(folded >> 1) if folded & 1 else folded >> 1, low, high)

    def raw(self, length: int) -> bytes:
        if not 0 <= length <= self.remaining:
            raise StreamError("The stream is damaged: it ends inside a field.")
        self._at += length
        return self._data[self._at - length : self._at]

    def sized(self) -> bytes:
        return self.raw(self.unsigned())

    def array(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        """A new, writable array in the machine's byte order."""
        stored = np.dtype(dtype).newbyteorder("<")
        return np.frombuffer(self.raw(count * stored.itemsize), stored).astype(dtype)

    def finish(self) -> None:
        if self.remaining:
            raise StreamError(f"The stream is damaged: {self.remaining} bytes follow its last field.")


def _within(value: int, low: int, high: int) -> int:
    if not low <= value <= high:
        raise StreamError(f"The stream is damaged: a field holds {value}, outside {low} to {high}.")
    return value
