"""Gives an instance's bytes back, from its original or from its pack."""

import contextlib
import errno
import hashlib
import io
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

from sqlalchemy import update
from sqlalchemy.exc import SQLAlchemyError

from app.archive.archive import Archive
from app.catalog import instances
from app.catalog.instances import Instance
from app.catalog.tables import sets
from app.dicom.header import Header, NotDicomError, read_header
from app.dicom.parser import LimitError
from app.dicom.transcode import transcoded_file
from app.storage.objects import ObjectMissingError
from app.storage.pack.format import PackError
from app.storage.pack.reader import ReadAhead
from app.storage.ranged import RangedFile

CHUNK_BYTES = 1 << 20


class DamageError(Exception):
    """The instance cannot be given back as it was received."""

    def __init__(self, instance: Instance, cause: object) -> None:
        super().__init__(f"Instance {instance.sop_instance_uid} cannot be read. {cause}")
        self.cause = str(cause)


def find(archive: Archive, keys: Mapping[str, str], limit: int | None = None) -> list[Instance]:
    """The instances that match (keyword -> value), in the order that is quickest to read."""
    with archive.catalog.read() as connection:
        return instances.matching(connection, keys, limit)


def locate(archive: Archive, study: str, series: str | None = None, sop: str | None = None) -> list[Instance]:
    """The instances under these exact UIDs, in the order that is quickest to read."""
    with archive.catalog.read() as connection:
        return instances.under(connection, study, series, sop)


def open_instance(archive: Archive, instance: Instance, ahead: ReadAhead = "none") -> BinaryIO:
    """A seekable file, which stays readable while the instance is being packed. Reading raises DamageError.

    What comes from a pack has passed its checksums. What comes from an original has not: see `open_checked`.
    """
    return io.BufferedReader(_InstanceFile(archive, instance, ahead))


def header_of(archive: Archive, instance: Instance) -> Header:
    """Decodes no pixels."""
    with open_instance(archive, instance) as file:
        return header_in(file, instance)


def header_in(file: BinaryIO, instance: Instance) -> Header:
    try:
        return read_header(file, walk_fragments=False)
    except (NotDicomError, LimitError):
        raise DamageError(instance, "Its header is no longer what was received.") from None


def chunks(archive: Archive, instance: Instance, ahead: ReadAhead = "member") -> Iterator[bytes]:
    """The whole file. The last chunk comes only after the SHA-256 has held, so damage never looks complete."""
    digest = hashlib.sha256()
    with open_instance(archive, instance, ahead) as file:
        chunk = file.read(min(CHUNK_BYTES, instance.size + 1))
        while following := file.read(min(CHUNK_BYTES, max(1, instance.size - file.tell()))):
            digest.update(chunk)
            yield chunk
            chunk = following
    digest.update(chunk)
    if digest.digest() != instance.sha256:
        raise DamageError(instance, "It fails its SHA-256.")
    yield chunk


def file_in(archive: Archive, instance: Instance, transfer_syntax: str, ahead: ReadAhead = "member") -> Iterator[bytes]:
    """The file as it was received, or else transcoded. Raises TranscodeError before it yields anything."""
    if transfer_syntax == instance.transfer_syntax_uid:
        yield from chunks(archive, instance, ahead)
        return
    with open_checked(archive, instance, ahead) as file:
        yield from transcoded_file(file, header_in(file, instance), transfer_syntax)


def open_checked(archive: Archive, instance: Instance, ahead: ReadAhead = "none") -> BinaryIO:
    """For a reader that cannot check what it reads. An original has only its SHA-256, so it is read twice."""
    if instance.member is None:
        check(archive, instance)
    return open_instance(archive, instance, ahead)


def check(archive: Archive, instance: Instance, ahead: ReadAhead = "member") -> None:
    """Raises DamageError unless every byte comes back."""
    for _ in chunks(archive, instance, ahead):
        pass


def is_readable(archive: Archive, instance: Instance) -> bool:
    try:
        check(archive, instance)
    except DamageError:
        return False
    return True


def dataset_sha256(file: BinaryIO, header: Header) -> bytes:
    digest = hashlib.sha256()
    file.seek(header.dataset_offset)
    while chunk := file.read(CHUNK_BYTES):
        digest.update(chunk)
    return digest.digest()


class _InstanceFile(RangedFile):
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
                self._call_the_scrub()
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

    def _follow(self, error: ObjectMissingError) -> None:
        with self._archive.catalog.read() as connection:
            current = instances.by_uid(connection, self._instance.sop_instance_uid)
        if current is None or current.sha256 != self._instance.sha256:
            raise DamageError(self._instance, "It was deleted or replaced while it was being read.")
        if current.object_key == self._instance.object_key:
            self._call_the_scrub()
            raise DamageError(self._instance, error)
        self._instance, self._file = current, None

    def _call_the_scrub(self) -> None:
        """It takes the set next, and shows the admin all that is damaged there."""
        unsuspected = update(sets).where(
            sets.c.id == self._instance.set_id, sets.c.damage.is_(None), sets.c.verified_at > 0
        )
        with contextlib.suppress(SQLAlchemyError), self._archive.catalog.write() as connection:
            connection.execute(unsuspected.values(verified_at=0))
