"""Reads a ZIP member in Deflate64, which Windows uses for large files and Python's zipfile lacks."""

import copy
import io
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

import inflate64

METHOD = 9
_STEP_BYTES = 1 << 10  # The inflater has no bound on its output, and this many bytes can give 30 MB.


def open_member(bundle: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """zipfile gives the compressed bytes, if it is told that they are stored and have no checksum."""
    as_stored = copy.copy(member)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, member.compress_size
    del as_stored.CRC
    return io.BufferedReader(_Inflated(lambda: bundle.open(as_stored), member))


class _Inflated(io.RawIOBase):
    def __init__(self, open_packed: Callable[[], IO[bytes]], member: zipfile.ZipInfo) -> None:
        self._open_packed, self._member = open_packed, member
        self._packed: IO[bytes] = io.BytesIO()
        self._rewind()

    def _rewind(self) -> None:
        self._packed.close()
        self._packed = self._open_packed()
        self._inflater, self._pending = inflate64.Inflater(), memoryview(b"")
        self._inflated = self._crc = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._inflated - len(self._pending)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (offset, whence) != (0, io.SEEK_SET):
            raise io.UnsupportedOperation("it can only be read again from its start")
        self._rewind()
        return 0

    def readinto(self, buffer: Any) -> int:
        while not self._pending and not self._inflater.eof and (packed := self._packed.read(_STEP_BYTES)):
            self._pending = memoryview(self._inflater.inflate(packed))
            self._inflated, self._crc = self._inflated + len(self._pending), zlib.crc32(self._pending, self._crc)
            if self._inflated > self._member.file_size:
                raise zipfile.BadZipFile("it is longer than the ZIP's directory says")
        if not self._pending and (self._inflated, self._crc) != (self._member.file_size, self._member.CRC):
            raise zipfile.BadZipFile("it is cut short, or fails its checksum")
        count = min(len(buffer), len(self._pending))
        buffer[:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def close(self) -> None:
        self._packed.close()
        super().close()
