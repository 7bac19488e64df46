"""An export's list of files and checksums. It grows as files are written, so an export resumes from it."""

import contextlib
import fcntl
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from slicevault.archive.user_folders import FolderError

NAME = "manifest.csv"


class Entry(NamedTuple):
    path: str  # Ours have no commas or quotes.
    size: int
    sha256: str
    made_from: str  # a digest of the stored file, its corrections and the syntax that was asked for

    @property
    def line(self) -> bytes:
        return ",".join(map(str, self)).encode() + b"\n"


_HEADING = ",".join(Entry._fields).encode() + b"\n"


class Manifest:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._earlier = file, set[bytes]()
        file.seek(0)
        heading = file.readline(len(_HEADING))
        if not _HEADING.startswith(heading):
            raise FolderError(f"{file.name} is not an export's manifest. Move it, or choose another folder.")
        end = len(heading) if heading == _HEADING else 0
        for line in file:
            if line.endswith(b"\n"):  # A kill may have cut the last one short.
                self._earlier.add(_key(line))
                end += len(line)
        file.truncate(end)
        file.write(b"" if end else _HEADING)

    def had(self, entry: Entry) -> bool:
        """Whether an earlier run wrote it."""
        return _key(entry.line) in self._earlier

    def add(self, entry: Entry) -> None:
        if not self.had(entry):
            self._file.write(entry.line)
            self._file.flush()


def _key(line: bytes) -> bytes:
    """Shorter than the line, since there may be millions."""
    return hashlib.sha256(line).digest()[:15]


@contextlib.contextmanager
def manifest_in(folder: Path) -> Iterator[Manifest]:
    """Raises FolderError."""
    with (folder / NAME).open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FolderError(f"Another export is writing to {folder}.") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield Manifest(file)
    os.sync()  # The operator may now pull the disk, or give up the archive.
