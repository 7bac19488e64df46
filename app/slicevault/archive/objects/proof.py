"""The proof that an object can go: storage shows that each file in it was deleted, or reads back from another object.

The catalog only says where to look.
"""

import functools
from collections.abc import Collection, Sequence

from slicevault.archive.handle import Archive
from slicevault.archive.objects import arrivals, copies
from slicevault.archive.objects.arrivals import Entry
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError, original_named
from slicevault.archive.objects.tombstones import read_tombstone
from slicevault.catalog.instances import Instance
from slicevault.storage.objects import DECISIONS, ObjectMissingError
from slicevault.storage.owned import OwnedStore


class UnprovenError(Exception):
    pass


class Prover:
    """What it relies on has to be in every one of the stores.

    `verified` names packs whose every file this process has just rebuilt, so that their checksums are enough.
    """

    def __init__(self, archive: Archive, stores: Sequence[OwnedStore], verified: Collection[str] = ()) -> None:
        self._archive, self._stores, self._verified = archive, stores, verified
        self._files = StoredFiles(archive, stores)
        self._is_sound_everywhere = functools.cache(self._make_sound_everywhere)
        self._entries_of = functools.cache(self._read_entries)

    def witnesses_for(self, key: str, sop_instance_uid: str | None) -> set[str]:
        """The objects that hold what this one does. The UID spares reading an original. Raises UnprovenError."""
        if key.startswith(DECISIONS):
            with self._archive.catalog.read() as connection:
                ending = arrivals.endings_of_keys(connection, [key]).get(key)
            if ending is None or not self._storage_says(*ending):
                raise UnprovenError("It is a decision that has not been applied, so a study may lack a correction.")
            return set()
        try:
            files = [original_named(key, sop_instance_uid)] if sop_instance_uid else self._files.files_in(key)
        except ObjectMissingError:
            return set()
        except UnreadableError as error:
            raise UnprovenError(error) from None
        with self._archive.catalog.read() as connection:
            endings = arrivals.endings(connection, files)
        alive = [file for file in files if file not in endings or not self._storage_says(*endings[file])]
        return {self._witness_for(file) for file in alive}

    def _witness_for(self, file: Instance) -> str:
        with self._archive.catalog.read() as connection:
            instance, rivals = arrivals.listed_like(connection, file)
        for listed in filter(None, (instance, *rivals)):
            copy = self._as_stored(listed) if listed.object_key != file.object_key else None
            if copy and self._stands_for(copy, file) and self._reads_back_everywhere(copy):
                return copy.object_key
        raise UnprovenError(
            f"Instance {file.sop_instance_uid} in it was not deleted, and reads back from nowhere else."
        )

    def _as_stored(self, listed: Instance) -> Instance | None:
        try:
            if listed.member is None:
                return original_named(listed.object_key, listed.sop_instance_uid)
            return self._files.files_in(listed.object_key)[listed.member]
        except (ObjectMissingError, UnreadableError, IndexError):
            return None

    def _stands_for(self, copy: Instance, file: Instance) -> bool:
        if self._files.is_same_image(copy, file):
            return True
        # A damaged file cannot be compared, but it may have been once.
        with self._archive.catalog.read() as connection:
            record = arrivals.replaced_arrivals(connection, [copy.received_uid]).get(arrivals.arrival_of(file))
        return record is not None and self._storage_says(*record) and not self._files.reads_back(file)

    def _reads_back_everywhere(self, copy: Instance) -> bool:
        is_verified = copy.object_key in self._verified
        if (is_verified or len(self._stores) > 1) and self._is_sound_everywhere(copy.object_key):
            return is_verified or self._files.reads_back(copy)
        return all(self._files.reads_back(copy, store) for store in self._stores)

    def _make_sound_everywhere(self, key: str) -> bool:
        return not copies.check_and_mend(self._archive, key, self._stores).unmended

    def _storage_says(self, key: str, entry: Entry) -> bool:
        return entry in self._entries_of(key)

    def _read_entries(self, key: str) -> set[Entry]:
        try:
            return set(read_tombstone(self._files, key)[0].entries()) if self._is_sound_everywhere(key) else set()
        except (ObjectMissingError, UnreadableError):
            return set()
