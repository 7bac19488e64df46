"""Reads what an object holds from storage itself, with no help from the catalog or from what is cached."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import BinaryIO, TypeVar

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.objects.arrivals import arrival_of
from slicevault.archive.objects.sameness import stands_for
from slicevault.catalog.instances import Instance
from slicevault.dicom.attributes.uids import MissingUidError, identify
from slicevault.dicom.file.dataset_digest import dataset_sha256
from slicevault.dicom.file.header import Header, NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.storage.cache import ByteCache
from slicevault.storage.objects import PACKS, ObjectMissingError, ObjectStore, OriginalKey
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.reader import Pack

_Result = TypeVar("_Result")
_CACHE_BYTES, _INDEX_BYTES = 128 << 20, 1 << 20
_DAMAGE = (PackError, NotDicomError, LimitError, MissingUidError)


class UnreadableError(Exception):
    """The object is the cause. A store that is out of reach raises OSError instead."""


class StoredFiles:
    """Each method tries the stores in turn. An object that none has raises ObjectMissingError."""

    def __init__(self, archive: Archive, stores: Sequence[ObjectStore]) -> None:
        self._archive, self.stores, self._cache = archive, stores, ByteCache(_CACHE_BYTES)
        self._last: tuple[str, int | None] = ("", None)

    def pack(self, key: str, store: ObjectStore) -> Pack:
        return self._cache.get((key, store), _INDEX_BYTES, lambda: Pack(store, key, self._cache, self._archive.pool))

    def first(self, read: Callable[[ObjectStore], _Result], stores: Sequence[ObjectStore] = ()) -> _Result:
        """What `read` gives for the first store on which it works."""
        failures: list[Exception] = []
        for store in stores or self.stores:
            try:
                return read(store)
            except ObjectMissingError as error:
                failures.append(error)
            except OSError as error:
                store.check_reachable()
                failures.insert(0, UnreadableError(f"It cannot be read: {cause_of(error)}."))
            except (UnreadableError, *_DAMAGE) as error:
                failures.insert(0, UnreadableError(error))
        raise failures[0]

    def size(self, key: str) -> int:
        return self.first(lambda store: store.size(key))

    def has(self, key: str) -> bool:
        """Even if it cannot be read."""
        try:
            self.size(key)
        except ObjectMissingError:
            return False
        except UnreadableError:
            pass
        return True

    def files_in(self, key: str) -> list[Instance]:
        """An original that fails its checksum has `damage`, and only the half of its SHA-256 that its key holds."""
        if key.startswith(PACKS):
            return self._cache.get(
                key, _INDEX_BYTES, lambda: self.first(lambda store: members_of(self.pack(key, store)))
            )
        file = original_named(key, uid="")
        try:
            sha256 = self.first(lambda store: self._checked_digest(file, store))
            file = replace(file, sha256=sha256)
        except UnreadableError as error:
            file = replace(file, damage=str(error))
        header = self.header(file)
        try:
            return [replace(file, sop_instance_uid=identify(header).sop_instance_uid, size=header.size)]
        except MissingUidError as error:
            raise UnreadableError(error) from None

    def header(self, file: Instance) -> Header:
        def read(store: ObjectStore) -> Header:
            if file.member is None and not file.damage and len(self.stores) > 1:
                self._checked_digest(file, store)
            with self.open(file, store) as opened:
                default = self._archive.settings.default_character_set
                return read_header(opened, walk_fragments=file.member is None, default_character_set=default)

        return self.first(read)

    def with_sound_copy(self, file: Instance, use: Callable[[BinaryIO], _Result]) -> _Result:
        def read(store: ObjectStore) -> _Result:
            self._checked_digest(file, store)
            with self.open(file, store) as opened:
                return use(opened)

        return self.first(read)

    def reads_back(self, file: Instance, *stores: ObjectStore) -> bool:
        """Whether any of these stores, or any at all, gives the whole file with its SHA-256."""
        try:
            self.first(lambda store: self._checked_digest(file, store), stores)
        except (ObjectMissingError, UnreadableError):
            return False
        return True

    def is_same_image(self, one: Instance, other: Instance) -> bool:
        """The same values, or what a near-lossless rule made of them. False where it cannot be told."""
        if one.sha256[:16] == other.sha256[:16]:
            return True
        if (one.source_uid or other.source_uid) and arrival_of(one) == arrival_of(other):
            return True
        try:
            if self.dataset_sha256(one) == self.dataset_sha256(other):
                return True
            kept, spare = (other, one) if other.source_uid and not one.source_uid else (one, other)

            def compare(file: BinaryIO) -> bool:
                digest = kept.source_dataset_sha256
                return self.with_sound_copy(spare, lambda second: stands_for(self._archive, file, second, digest))

            return self.with_sound_copy(kept, compare)
        except (ObjectMissingError, UnreadableError):
            return False

    def dataset_sha256(self, file: Instance) -> bytes:
        """Of the data set that was received."""
        return file.source_dataset_sha256 or self.with_sound_copy(
            file, lambda opened: dataset_sha256(opened, read_header(opened, walk_fragments=False))
        )

    def open(self, file: Instance, store: ObjectStore) -> BinaryIO:
        if file.member is None:
            return store.open(file.object_key)
        return self.pack(file.object_key, store).open(file.member, "pack" if self._is_reading_on(file) else "member")

    def _is_reading_on(self, file: Instance) -> bool:
        """After two members in a row, more are likely to follow, and decoding runs ahead."""
        before, self._last = self._last, (file.object_key, file.member)
        return before == (file.object_key, (file.member or 0) - 1)

    def _checked_digest(self, file: Instance, store: ObjectStore) -> bytes:
        with self.open(file, store) as opened:
            digest = hashlib.file_digest(opened, "sha256").digest()  # type: ignore[call-overload]
        if not digest.startswith(file.sha256):
            raise UnreadableError("It fails its checksum.")
        return digest


def original_named(key: str, uid: str) -> Instance:
    """From its key alone."""
    if (parsed := OriginalKey.parse(key)) is None:
        raise UnreadableError("Its name is not one that slicevault gives.")
    return Instance.unlisted(
        sop_instance_uid=uid,
        object_key=key,
        size=0,
        sha256=parsed.sha256,
        received_at=parsed.received / 1000,
        token=parsed.token,
    )


def members_of(pack: Pack) -> list[Instance]:
    return [
        Instance.unlisted(
            sop_instance_uid=member.uid,
            object_key=pack.key,
            member=number,
            size=member.size,
            sha256=bytes.fromhex(member.sha256),
            received_at=member.received / 1000,
            token=member.token,
            source_uid=member.source and member.source.uid,
            source_dataset_sha256=member.source and bytes.fromhex(member.source.dataset_sha256),
        )
        for number, member in enumerate(pack.index.members)
    ]
