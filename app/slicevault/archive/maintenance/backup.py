"""Copies a running archive into a folder. Objects never change, so a later run copies only the new ones."""

import functools
import hashlib
from pathlib import Path

from slicevault.archive.data_folder import CATALOG_NAME, DataFolderError
from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.upload import RefusedError, examine
from slicevault.archive.maintenance import orphan_objects
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.open_checks import NEEDS_REBUILD
from slicevault.archive.retrieval.seekable_files import follow
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import clocks, conflicts, instances, whole_tables
from slicevault.catalog.instances import Instance
from slicevault.catalog.totals import totals
from slicevault.settings import Settings
from slicevault.storage import tombstones
from slicevault.storage.objects import (
    CHUNK_BYTES,
    ORIGINALS,
    PACKS,
    TOMBSTONES,
    ObjectMissingError,
    milliseconds,
    parse_original_key,
)
from slicevault.storage.pack.format import Member, PackError


def back_up(archive: Archive, destination: Path, progress: Progress) -> Tally:
    """The copy has every instance acknowledged before the start. With its catalog rebuilt, it is a data folder."""
    with _open_copy(archive, destination) as copy:
        with archive.catalog.read() as connection:
            total, held = totals(connection).original_bytes, conflicts.every(connection)
        job = _Backup(archive, copy)
        for instance in instances.every(archive.catalog):
            job.secure(instance)
            progress(job.tally.original_bytes, max(total, job.tally.original_bytes))
        for instance in held:
            job.secure(instance)
        collect_garbage(archive)  # so that every tombstone is in storage
        for info in archive.store.list(TOMBSTONES):
            job.copy_object(info.key)
        with copy.catalog.write() as connection:
            whole_tables.copy_admin_tables(archive.catalog, connection)
        if not job.tally.problems:
            job.prune()
        return job.tally


def _open_copy(archive: Archive, destination: Path) -> Archive:
    settings = Settings(data=destination, cache_megabytes=64)
    is_new = not (settings.data / CATALOG_NAME).exists()
    if settings.data.resolve() == archive.settings.data.resolve():
        raise DataFolderError("A backup needs a folder of its own.")
    copy = Archive.prepare(settings)
    with copy.catalog.write() as connection:
        is_backup = is_new or clocks.get(connection, NEEDS_REBUILD) is not None
        if is_backup:
            clocks.put(connection, NEEDS_REBUILD, 0)
    if not is_backup:
        copy.close()
        raise DataFolderError(f"{destination} holds an archive, and not a backup. Choose another folder.")
    return copy


class _Backup:
    def __init__(self, archive: Archive, copy: Archive) -> None:
        self._archive, self._copy = archive, copy
        self._present = {info.key: info.size for info in copy.store.list("")}
        self._needed: set[str] = set()
        self._secured: dict[str, str] = {}  # UID -> the object that this run has put it in
        self._is_intact = functools.cache(self._check)
        self.tally = Tally()

    def secure(self, instance: Instance) -> None:
        """Follows an instance that is packed, or packed again, while we are on the way to it."""
        while True:
            try:
                self.copy_object(instance.object_key)
                break
            except ObjectMissingError as missing:
                try:
                    current = follow(self._archive, instance, missing)
                except DamageError:
                    self.tally.problems.append(f"Instance {instance.sop_instance_uid} was not copied. {missing}")
                    return
                if current is None:
                    return
                instance = current
        for uid in filter(None, (instance.sop_instance_uid, instance.source_uid)):
            self._secured.setdefault(uid, instance.object_key)
        self.tally.files += 1
        self.tally.original_bytes += instance.size

    def copy_object(self, key: str) -> None:
        if key in self._needed:
            return
        if key not in self._present:
            with self._archive.store.open(key) as file, self._copy.draft() as draft:
                while chunk := file.read(CHUNK_BYTES):
                    draft.append(chunk)
                self._copy.store.put(key, draft)
            self._present[key] = self._copy.store.size(key)
            if not self._is_intact(key):  # It is kept, for what is still good in it.
                self.tally.problems.append(f"{key} is damaged, here or in the copy. Run slicevault verify.")
        self._needed.add(key)
        self.tally.stored_bytes += self._present[key]

    def prune(self) -> None:
        """Removes what the copy has since got in another object, and what was deleted. Anything else stays."""
        deletions = orphan_objects.read_deletions(self._copy)
        for key in self._present.keys() - self._needed:
            members = self._members_of(key)
            if members and all(
                self._is_secured(each) or orphan_objects.is_deleted(deletions, each) for each in members
            ):
                self._copy.store.remove(key)

    def _is_secured(self, member: Member) -> bool:
        return member.uid in self._secured and self._is_intact(self._secured[member.uid])

    def _check(self, key: str) -> bool:
        if parsed := parse_original_key(key):
            return self._sha256(key).startswith(parsed[0])
        if key.startswith(TOMBSTONES):
            return tombstones.is_intact(key, self._copy.store.read(key, 0, self._present[key]))
        try:
            return not (key.startswith(PACKS) and self._copy.pack(key).flaws())
        except PackError:
            return False

    def _members_of(self, key: str) -> tuple[Member, ...]:
        try:
            if key.startswith(ORIGINALS) and (parsed := parse_original_key(key)):
                with self._copy.store.open(key) as file:
                    uid = examine(file)[1].sop_instance_uid
                return (Member(uid=uid, received=milliseconds(parsed[1]), sha256=self._sha256(key).hex(), pieces=()),)
            return self._copy.pack(key).index.members if key.startswith(PACKS) else ()
        except (PackError, RefusedError):
            return ()

    def _sha256(self, key: str) -> bytes:
        with self._copy.store.open(key) as file:
            return hashlib.file_digest(file, "sha256").digest()  # type: ignore[call-overload]
