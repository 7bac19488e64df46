"""An instance's bytes as a seekable file."""

import collections
import contextlib
import errno
import functools
import io
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO, TypeVar

from numpy.typing import NDArray

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.objects import copies
from slicevault.catalog import CatalogError, conflicts, instances, packs
from slicevault.catalog.instances import Instance
from slicevault.storage.checked_chunks import ChecksumError, checked_chunks
from slicevault.storage.objects import ObjectMissingError, ObjectStore
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.reader import Pack, ReadAhead
from slicevault.storage.ranged import RangedFile

WHOLE_BYTES = 1 << 24  # An object up to this size is cheap to check whole before any of it is sent.

_Result = TypeVar("_Result")


def follow(archive: Archive, instance: Instance) -> Instance | None:
    """Where an instance or a conflict is now, after its object was found missing. None if it was deleted."""
    with archive.catalog.read() as connection:
        if not instance.set_id and (conflict := conflicts.get(connection, instance.id)):
            return conflict
        return instances.by_uid(connection, instance.sop_instance_uid)


class InstanceFile(RangedFile):
    """Follows the instance if it moves to another object, and turns to the other store if one fails."""

    def __init__(self, archive: Archive, instance: Instance, ahead: ReadAhead) -> None:
        self._archive, self._instance, self._ahead = archive, instance, ahead
        self._stores = collections.deque(archive.stores)
        self._file: Any = None
        self._pack: Pack | None = None
        super().__init__(instance.size)
        self.readinto(bytearray())  # Opens it now: an open original outlives its removal.

    def read_at(self, offset: int, buffer: Any) -> int:
        def read(file: Any) -> int:
            file.seek(offset)
            return file.readinto1(buffer) if len(buffer) else 0

        return self._with_file(read)

    def starts_frame(self, at: int) -> bool | None:
        return self._with_file(lambda file: file.raw.starts_frame(at) if self._pack else None)

    def samples_at(self, at: int, length: int) -> tuple[NDArray[Any], int] | None:
        return self._with_file(lambda file: file.raw.samples_at(at, length) if self._pack else None)

    def _with_file(self, use: Callable[[Any], _Result]) -> _Result:
        failures: list[Exception] = []
        while True:
            try:
                self._file = self._file or self._open(self._stores[0])
                result = use(self._file)
                break
            except (OSError, PackError, ChecksumError) as error:
                self._close_source()
                if isinstance(error, ObjectMissingError) and self._has_moved():
                    failures, self._stores = [], collections.deque(self._archive.stores)
                    continue
                failures.append(error)
                if len(failures) == len(self._stores):
                    raise self._give_up(failures) from None
                self._stores.rotate()
        if failures or (self._pack and self._pack.take_note_of_damage()):
            self._have_it_mended()
        return result

    def close(self) -> None:
        self._close_source()
        super().close()

    def _close_source(self) -> None:
        if self._file:
            self._file.close()
        self._file = self._pack = None

    def _open(self, store: ObjectStore) -> BinaryIO:
        key, member = self._instance.object_key, self._instance.member
        if member is not None:
            self._pack = self._archive.pack(key, store)
            return self._pack.open(member, self._ahead)
        if not self._archive.mirror:
            return store.open(key)
        # An original has only its SHA-256, and once a part is sent it is too late to turn to the other copy.
        if self._instance.size <= WHOLE_BYTES:
            return io.BytesIO(b"".join(self._checked_chunks(store)))
        if self._ahead != "none":
            self._archive.cache.discard((key, store))
        self._archive.cache.get((key, store), 1 << 10, lambda: sum(map(len, self._checked_chunks(store))))
        return store.open(key)

    def _checked_chunks(self, store: ObjectStore) -> Iterator[bytes]:
        with store.open(self._instance.object_key) as file:
            yield from checked_chunks(file, self._instance.size, self._instance.sha256)

    def _has_moved(self) -> bool:
        current = follow(self._archive, self._instance)
        if current is None or current.sha256 != self._instance.sha256:
            raise DamageError(self._instance, "It was deleted or replaced while it was being read.")
        before, self._instance = self._instance, current
        return current.object_key != before.object_key

    def _give_up(self, failures: list[Exception]) -> Exception:
        self._archive.forget_cached(self._instance.object_key)  # The operator may put it back.
        error = failures[0]
        if isinstance(error, OSError) and not isinstance(error, ObjectMissingError):
            if error.errno != errno.EIO:  # which is how a disk reports a bad sector
                return error
            return DamageError(self._instance, "The disk cannot read it.")
        self._request_check()
        return DamageError(self._instance, error)

    def _have_it_mended(self) -> None:
        instance = self._instance
        if instance.member is not None:
            return self._request_check()
        with contextlib.suppress(OSError, CatalogError):  # The scrub takes only packs.
            copies.secure(self._archive, instance.object_key, instance.sop_instance_uid, self._archive.stores)
        return None

    def _request_check(self) -> None:
        """The scrub takes its set next."""
        self._archive.catalog.deferred.run(functools.partial(packs.request_check, set_id=self._instance.set_id))


class CheckedFile(RangedFile):
    """Gives nothing of a chunk until its CRC has held."""

    def __init__(self, file: BinaryIO, instance: Instance, chunk_bytes: int, crcs: Sequence[int]) -> None:
        super().__init__(instance.size)
        self._file, self._instance, self._chunk_bytes, self._crcs = file, instance, chunk_bytes, crcs
        self._held = (-1, memoryview(b""))

    def read_at(self, offset: int, buffer: Any) -> int:
        if offset >= self._instance.size:
            return 0
        number, start = divmod(offset, self._chunk_bytes)
        if number != self._held[0]:
            self._file.seek(offset - start)
            chunk = self._file.read(self._chunk_bytes)
            if zlib.crc32(chunk) != self._crcs[number]:
                raise DamageError(self._instance, "It fails its checksum.")
            self._held = number, memoryview(chunk)
        data = self._held[1][start : start + len(buffer)]
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()
