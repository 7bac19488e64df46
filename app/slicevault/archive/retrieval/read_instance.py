"""Gives an instance's bytes back, from its original or from its pack."""

import contextlib
import io
import zlib
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval.seekable_files import WHOLE_BYTES as WHOLE_BYTES
from slicevault.archive.retrieval.seekable_files import CheckedFile, InstanceFile
from slicevault.catalog import CatalogError, instances
from slicevault.catalog.instances import Instance
from slicevault.dicom.file.header import Header, NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.storage.checked_chunks import ChecksumError, checked_chunks
from slicevault.storage.objects import CHUNK_BYTES
from slicevault.storage.pack.reader import ReadAhead

_CRC_BYTES = 64  # about what one weighs in the cache


def find(archive: Archive, keys: Mapping[str, str]) -> list[Instance]:
    """The instances that match (keyword -> value), in the order that is quickest to read."""
    with archive.catalog.read() as connection:
        return instances.matching(connection, keys)


def locate(archive: Archive, *uids: str) -> list[Instance]:
    """The instances under these exact UIDs that are not withdrawn, in the order that is quickest to read."""
    with archive.catalog.read() as connection:
        return [each for each in instances.under(connection, *uids) if not each.rejection]


def warm_up(archive: Archive) -> None:
    """Opens a connection and compiles the statements that a first retrieval would wait for."""
    with contextlib.suppress(CatalogError):
        for depth in (1, 2, 3):
            locate(archive, *[""] * depth)


def open_instance(archive: Archive, instance: Instance, ahead: ReadAhead = "none") -> BinaryIO:
    """A seekable file, which stays readable while the instance is being packed. Reading raises DamageError.

    What comes from a pack has passed its checksums. What comes from an original has not: see `open_checked`.
    """
    return io.BufferedReader(InstanceFile(archive, instance, ahead))


def header_in(archive: Archive, file: BinaryIO, instance: Instance, walk_fragments: bool = False) -> Header:
    try:
        return read_header(
            file, walk_fragments=walk_fragments, default_character_set=archive.settings.default_character_set
        )
    except (NotDicomError, LimitError):
        raise DamageError(instance, "Its header is no longer what was received.") from None


def chunks(archive: Archive, instance: Instance, ahead: ReadAhead = "member") -> Iterator[bytes]:
    """The whole file. The last chunk comes only after the SHA-256 has held, so damage never looks complete."""
    with open_instance(archive, instance, ahead) as file:
        try:
            yield from checked_chunks(file, instance.size, instance.sha256)
        except ChecksumError as error:
            raise DamageError(instance, error) from None


def open_checked(archive: Archive, instance: Instance, ahead: ReadAhead = "none") -> BinaryIO:
    """For a reader that cannot check what it reads.

    An original has only its SHA-256, so it is read twice. A viewer asks for a large one a frame at a time, so there
    the first reader leaves a CRC of each chunk for those who follow.
    """
    if instance.member is not None or instance.size <= WHOLE_BYTES:
        if instance.member is None:
            check(archive, instance)
        return open_instance(archive, instance, ahead)
    weight = _CRC_BYTES * (8 + instance.size // CHUNK_BYTES)
    crcs = archive.cache.get(
        (instance.object_key, "crcs"), weight, lambda: [zlib.crc32(chunk) for chunk in chunks(archive, instance)]
    )
    return io.BufferedReader(CheckedFile(open_instance(archive, instance, ahead), instance, CHUNK_BYTES, crcs))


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
