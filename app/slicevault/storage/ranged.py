"""The base of our read-only, seekable files."""

import io
from abc import abstractmethod
from typing import Any


class RangedFile(io.RawIOBase):
    def __init__(self, size: int) -> None:
        self._size, self._at = size, 0

    @abstractmethod
    def read_at(self, offset: int, buffer: Any) -> int:
        """Fill as much of the buffer as is convenient. Returns 0 only at the end."""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._at, io.SEEK_END: self._size}[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        count = self.read_at(self._at, buffer)
        self._at += count
        return count
