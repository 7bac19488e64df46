"""An instance's bytes as a seekable file."""

import contextlib
import errno
import zlib
from collections.abc import Sequence
from typing import Any, BinaryIO

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.catalog import CatalogError, instances, packs
from slicevault.catalog.instances import Instance
from slicevault.storage.objects import ObjectMissingError
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.reader import ReadAhead
from slicevault.storage.ranged import RangedFile


def follow(archive: Archive, instance: Instance, missing: ObjectMissingError) -> Instance | None:
    """Where an instance is now that its object has gone, or None if it was deleted.

    Raises DamageError if the catalog still names that object.
    """
    with archive.catalog.read() as connection:
        current = instances.by_uid(connection, instance.sop_instance_uid)
    if current and current.object_key == instance.object_key:
        _request_check(archive, instance)
        raise DamageError(instance, missing)
    return current


def _request_check(archive: Archive, instance: Instance) -> None:
    """The scrub takes the instance's set next, and shows the admin all that is damaged there."""
    with contextlib.suppress(CatalogError), archive.catalog.write() as connection:
        packs.request_check(connection, instance.set_id)


class InstanceFile(RangedFile):
    """Follows the instance to its new pack if the object that it was in goes away."""

    def __init__(self, archive: Archive, instance: Instance, ahead: ReadAhead) -> None:
        self._archive, self._instance, self._ahead = archive, instance, ahead
        self._file: Any = None
        super().__init__(instance.size)
        self.readinto(bytearray())  # Opens it now: an open original outlives its removal.

    def read_at(self, offset: int, buffer: Any) -> int:
        while True:
            try:
                self._file = self._file or self._open()
                self._file.seek(offset)
                return self._file.readinto1(buffer) if len(buffer) else 0
            except ObjectMissingError as error:
                self._follow(error)
            except PackError as error:
                _request_check(self._archive, self._instance)
                raise DamageError(self._instance, error) from None
            except OSError as error:
                if error.errno != errno.EIO:  # which is how a disk reports a bad sector
                    raise
                raise DamageError(self._instance, "The disk cannot read it.") from None

    def close(self) -> None:
        if self._file:
            self._file.close()
        super().close()

    def _open(self) -> BinaryIO:
        key, member = self._instance.object_key, self._instance.member
        return self._archive.store.open(key) if member is None else self._archive.pack(key).open(member, self._ahead)

    def _follow(self, missing: ObjectMissingError) -> None:
        current = follow(self._archive, self._instance, missing)
        if current is None or current.sha256 != self._instance.sha256:
            raise DamageError(self._instance, "It was deleted or replaced while it was being read.")
        self._instance, self._file = current, None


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
