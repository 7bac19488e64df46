"""A deflated data set (PS3.5 A.5) as a file, inflated as it is read so that memory stays flat."""

import io
import zlib
from typing import Any, BinaryIO

from slicevault.dicom.file.parser import LimitError, MalformedError

MOST_INFLATED_BYTES = 1 << 32
_STEP = 1 << 18


def inflated(file: BinaryIO, offset: int) -> BinaryIO:
    return io.BufferedReader(_Inflater(file, offset))


class _Inflater(io.RawIOBase):
    def __init__(self, file: BinaryIO, offset: int) -> None:
        self._file, self._offset = file, offset
        self._rewind()

    def _rewind(self) -> None:
        self._stream = zlib.decompressobj(-zlib.MAX_WBITS)
        self._source_at, self._at = self._offset, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._inflate(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        target = {io.SEEK_SET: offset, io.SEEK_CUR: self._at + offset, io.SEEK_END: MOST_INFLATED_BYTES}[whence]
        if target > MOST_INFLATED_BYTES:
            raise LimitError(f"it inflates to more than the limit of {MOST_INFLATED_BYTES >> 30} GiB")
        if target < self._at:
            self._rewind()
        while self._at < target and self._inflate(min(_STEP, target - self._at)):
            pass
        return self._at

    def _inflate(self, most: int) -> bytes:
        while not self._stream.eof:
            compressed = self._stream.unconsumed_tail
            if not compressed:
                self._file.seek(self._source_at)
                compressed = self._file.read(_STEP)
                self._source_at += len(compressed)
            try:
                data = self._stream.decompress(compressed, most)
            except zlib.error as error:
                raise MalformedError("its deflated data set is corrupt") from error
            self._at += len(data)
            if data:
                return data
            if not compressed and not self._stream.eof:
                raise MalformedError("its deflated data set breaks off")
        return b""
