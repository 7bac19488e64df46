"""Objects as files under one folder."""

import contextlib
import errno
import heapq
import os
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from slicevault.storage.file_owners import Owner, hand_over
from slicevault.storage.objects import CHUNK_BYTES, PACKS, Draft, ObjectInfo, ObjectMissingError, ObjectStore

_SECTOR_BYTES = 4096


class FolderStore(ObjectStore):
    def __init__(self, root: Path) -> None:
        self._root = root
        self._synced: set[Path] = {root}
        self._unsynced, self._syncing = set[Path](), threading.Lock()  # folders that objects were removed from
        self._is_another_disk = False  # than the one that drafts come from

    def prepare(self) -> None:
        if not self._root.is_dir():
            self._root.mkdir(0o700, parents=True, exist_ok=True)
            sync_folder(self._root.parent)

    def check_writable(self) -> None:
        with Draft(self._root) as draft:
            draft.append(b"\0")
            draft.file.flush()

    def clear_unfinished(self) -> None:
        Draft.clear_abandoned(self._root)

    def put(self, key: str, draft: Draft) -> None:
        if not self._is_another_disk:
            try:
                return self._move_in(key, draft)
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
                self._is_another_disk = True
        with Draft(self._root, copy_of=draft) as near:
            draft.file.seek(0)
            shutil.copyfileobj(draft.file, near.file, CHUNK_BYTES)
            return self._move_in(key, near)

    def _move_in(self, key: str, draft: Draft) -> None:
        path = self._root / key
        draft.file.flush()
        os.fsync(draft.file.fileno())
        if key.startswith(PACKS) and hasattr(os, "posix_fadvise"):  # so that verifying it reads the disk
            os.posix_fadvise(draft.file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self._make(path.parent, draft.owner)
        draft.move_to(path)
        sync_folder(path.parent)

    def sync(self, key: str) -> None:
        if (folder := (self._root / key).parent).is_dir():
            self._make(folder)
            sync_folder(folder)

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
            raise ObjectMissingError(f"The object {key} is missing from storage.") from None

    def size(self, key: str) -> int:
        with self.open(key) as file:
            return file.seek(0, os.SEEK_END)

    def remove(self, key: str) -> bool:
        (self._root / key).unlink(missing_ok=True)
        self._unsynced.add((self._root / key).parent)
        return True

    def sync_removals(self) -> None:
        with self._syncing:
            for folder in self._unsynced.copy():
                self._unsynced.discard(folder)
                with contextlib.suppress(FileNotFoundError):
                    sync_folder(folder)

    def names(self, prefix: str) -> list[str]:
        try:
            return os.listdir(f"{self._root}/{prefix}")  # noqa: PTH208 - It runs before each put, and paths are slow.
        except FileNotFoundError:
            return []

    def keys_after(self, prefix: str, after: str, most: int) -> list[str]:
        """It opens only the folders that it needs."""
        folders: list[str] = []

        def files() -> Iterator[str]:
            with contextlib.suppress(FileNotFoundError), os.scandir(self._root / prefix) as entries:
                for entry in entries:
                    if entry.is_dir():
                        folders.append(f"{prefix}{entry.name}/")
                    elif (key := prefix + entry.name) > after:
                        yield key

        keys = heapq.nsmallest(most, files())
        for folder in sorted(folders):
            if len(keys) == most and folder > keys[-1]:
                break
            if folder > after or after.startswith(folder):
                keys = sorted(keys + self.keys_after(folder, after, most))[:most]
        return keys

    def list(self, prefix: str) -> Iterator[ObjectInfo]:
        for folder, _, names in os.walk(self._root / prefix, onerror=_raise_unless_gone, followlinks=True):
            for path in (Path(folder, name) for name in names):
                try:
                    size = path.stat().st_size
                except OSError as error:
                    if isinstance(error, FileNotFoundError) and not path.is_symlink():
                        continue
                    size = 0  # Reading it will say what is wrong.
                yield ObjectInfo(path.relative_to(self._root).as_posix(), size)

    def _make(self, folder: Path, owner: Owner | None = None) -> None:
        """A folder that exists may not be durable yet: another process may have just made it."""
        if folder not in self._synced or (folder != self._root and not folder.is_dir()):
            self._make(folder.parent, owner)
            folder.mkdir(0o700, exist_ok=True)
            hand_over(folder, owner)
            sync_folder(folder.parent)
            self._synced.add(folder)


def _raise_unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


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
