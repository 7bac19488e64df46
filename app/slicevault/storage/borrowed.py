"""A folder of objects that is read as a store, and never changed. What is put or removed is noted in another."""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from slicevault.storage.folder import FolderStore
from slicevault.storage.objects import MARKS, Draft, ObjectInfo, ObjectMissingError, ObjectStore


class BorrowedStore(ObjectStore):
    """`files` has each object's file by its key. The folder's marks belong to its own catalog, and are not seen."""

    def __init__(self, files: dict[str, Path], scratch: Path) -> None:
        self._files, self._own = dict(files), FolderStore(scratch)

    def prepare(self) -> None:
        self._own.prepare()

    def check_writable(self) -> None:
        self._own.check_writable()

    def clear_unfinished(self) -> None:
        self._own.clear_unfinished()

    def put(self, key: str, draft: Draft) -> None:
        self._own.put(key, draft)
        self._files.pop(key, None)

    def sync(self, key: str) -> None:
        """Nothing here has to outlast the process."""

    def read(self, key: str, offset: int, length: int) -> bytes:
        store, name = self._place_of(key)
        return store.read(name, offset, length)

    def open(self, key: str) -> BinaryIO:
        store, name = self._place_of(key)
        return store.open(name)

    def size(self, key: str) -> int:
        store, name = self._place_of(key)
        return store.size(name)

    def remove(self, key: str) -> bool:
        self._files.pop(key, None)
        return self._own.remove(key)

    def sync_removals(self) -> None:
        """Nothing here has to outlast the process."""

    def names(self, prefix: str) -> list[str]:
        return self._own.names(prefix) if prefix == MARKS else [i.key.removeprefix(prefix) for i in self.list(prefix)]

    def list(self, prefix: str) -> Iterator[ObjectInfo]:
        yield from self._own.list(prefix)
        for key in [key for key in self._files if key.startswith(prefix)]:
            try:
                yield ObjectInfo(key, self.size(key))
            except ObjectMissingError:
                continue
            except OSError:
                yield ObjectInfo(key, 0)  # Reading it will say what is wrong.

    def _place_of(self, key: str) -> tuple[FolderStore, str]:
        return (FolderStore(path.parent), path.name) if (path := self._files.get(key)) else (self._own, key)
