"""A store that is used only while it bears the archive's id.

A volume that is not mounted looks like an empty folder. Without this, images would be acknowledged into it, and every
object would seem to be lost.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import BinaryIO

from slicevault.storage.marks import Marks, read_marks
from slicevault.storage.objects import Draft, ObjectInfo, ObjectMissingError, ObjectStore

_REMOTE_TRUST_SECONDS = 2  # Asking a bucket before each put would double the cost of ingest.


class WrongStoreError(OSError):
    pass


class OwnedStore(ObjectStore):
    """`name` is how messages call it, and `advice` what to do when it is empty."""

    def __init__(self, unchecked: ObjectStore, owner: Callable[[], str], name: str, advice: str) -> None:
        self.unchecked, self._owner, self.name, self.advice = unchecked, owner, name, advice
        self.is_remote, self._trusted_until = unchecked.is_remote, 0.0

    def marks(self) -> Marks:
        """Raises OSError unless the store is within reach, and is this archive's."""
        self._trusted_until, marks = 0, read_marks(self.unchecked)
        if not marks.archive_ids:
            raise WrongStoreError(f"{self.name} does not hold this archive. {self.advice}")
        if marks.archive_ids != {self._owner()}:
            raise WrongStoreError(f"{self.name} belongs to another archive.")
        if self.is_remote:
            self._trusted_until = time.monotonic() + _REMOTE_TRUST_SECONDS
        return marks

    def prepare(self) -> None:
        self.unchecked.prepare()

    def check_reachable(self) -> None:
        self.marks()

    def check_writable(self) -> None:
        self.marks()
        self.unchecked.check_writable()

    def clear_unfinished(self) -> None:
        self._check_owner()
        self.unchecked.clear_unfinished()

    def put(self, key: str, draft: Draft) -> None:
        self._check_owner()
        self.unchecked.put(key, draft)

    def sync(self, key: str) -> None:
        self.unchecked.sync(key)

    def read(self, key: str, offset: int, length: int) -> bytes:
        with self._missing_only_if_ours():
            return self.unchecked.read(key, offset, length)

    def open(self, key: str) -> BinaryIO:
        with self._missing_only_if_ours():
            return self.unchecked.open(key)

    def size(self, key: str) -> int:
        with self._missing_only_if_ours():
            return self.unchecked.size(key)

    def remove(self, key: str) -> bool:
        self._check_owner()
        return self.unchecked.remove(key)

    def sync_removals(self) -> None:
        self.unchecked.sync_removals()

    def names(self, prefix: str) -> list[str]:
        return self.unchecked.names(prefix)

    def keys_after(self, prefix: str, after: str, most: int) -> list[str]:
        self._check_owner()
        keys = self.unchecked.keys_after(prefix, after, most)
        self._check_owner()
        return keys

    def list(self, prefix: str) -> Iterator[ObjectInfo]:
        self._check_owner()
        yield from self.unchecked.list(prefix)
        self._check_owner()

    def _check_owner(self) -> None:
        if time.monotonic() >= self._trusted_until:
            self.marks()

    @contextlib.contextmanager
    def _missing_only_if_ours(self) -> Iterator[None]:
        try:
            yield
        except ObjectMissingError:
            self.marks()
            raise
