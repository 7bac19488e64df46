"""Objects as files under one folder."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from slicevault.storage.objects import PACKS, Draft, ObjectInfo, ObjectMissingError, ObjectStore

_SECTOR_BYTES = 4096


class FolderStore(ObjectStore):
    """Drafts must be on the same file system, since they are renamed into place."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._synced: set[Path] = {root}

    def prepare(self) -> None:
        if not self._root.is_dir():
            self._root.mkdir(0o700, exist_ok=True)
            sync_folder(self._root.parent)

    def check_ready(self) -> None:
        self._root.stat()

    def put(self, key: str, draft: Draft) -> None:
        path = self._root / key
        draft.file.flush()
        os.fsync(draft.file.fileno())
        if key.startswith(PACKS) and hasattr(os, "posix_fadvise"):  # so that verifying it reads the disk
            os.posix_fadvise(draft.file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self._make(path.parent)
        draft.path.replace(path)
        sync_folder(path.parent)

    def read(self, key: str, offset: int, length: int) -> bytes:
        with self.open(key) as file:
            try:
                file.seek(offset)
                return file.read(length)
            except OSError as error:
                if error.errno != errno.EIO:
                    raise
                return b"".join(_sectors(file.fileno(), offset, offset + length))

    def open(self, key: str) -> BinaryIO:
        try:
            return (self._root / key).open("rb")
        except FileNotFoundError:
            self.check_ready()  # A volume that has gone away is no damage to each object on it.
            raise ObjectMissingError(f"The object {key} is missing from storage.") from None

    def size(self, key: str) -> int:
        with self.open(key) as file:
            return file.seek(0, os.SEEK_END)

    def remove(self, key: str) -> None:
        (self._root / key).unlink(missing_ok=True)

    def list(self, prefix: str) -> Iterator[ObjectInfo]:
        for folder, _, names in os.walk(self._root / prefix):
            for path in (Path(folder, name) for name in names):
                with contextlib.suppress(FileNotFoundError):
                    status = path.stat()
                    yield ObjectInfo(path.relative_to(self._root).as_posix(), status.st_size, status.st_mtime)

    def _make(self, folder: Path) -> None:
        """A folder that exists may not be durable yet: another process may have just made it."""
        if folder not in self._synced or (folder != self._root and not folder.is_dir()):
            self._make(folder.parent)
            folder.mkdir(0o700, exist_ok=True)
            sync_folder(folder.parent)
            self._synced.add(folder)


def _sectors(descriptor: int, start: int, stop: int) -> Iterator[bytes]:
    """A bad sector reads as zeros, so that checksums and parity deal with it and its neighbours are not lost."""
    while start < stop:
        length = min(stop - start, _SECTOR_BYTES - start % _SECTOR_BYTES)
        try:
            yield os.pread(descriptor, length, start)
        except OSError:
            yield bytes(length)
        start += length


def sync_folder(folder: Path) -> None:
    """A new name is durable only once its folder is."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
