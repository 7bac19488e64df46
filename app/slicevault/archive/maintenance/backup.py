"""Copies a running archive into a folder. Objects never change, so a later run copies only what the folder lacks."""

import contextlib
from pathlib import Path

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.backup_manifest import Manifest, stamp_of
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.verify import unreadable_objects
from slicevault.archive.objects import copies
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.removal import clear_finished_marks, remove_if_spare
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.retrieval.seekable_files import follow
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import clocks, conflicts, facts, instances, locks, packs, records, sets, whole_tables
from slicevault.catalog.facts import Fact
from slicevault.catalog.instances import Instance
from slicevault.catalog.totals import totals
from slicevault.settings import Settings
from slicevault.storage.marks import archive_key, read_marks
from slicevault.storage.objects import DECISIONS, ORIGINALS, PACKS

_BATCH = 1000


def back_up(archive: Archive, destination: Path, progress: Progress) -> Tally:
    """The copy has every instance acknowledged before the start. With its catalog rebuilt, it is a data folder."""
    keep_up(archive)
    with _open_copy(archive, destination) as copy:
        job = _Backup(archive, copy)
        with archive.catalog.read() as connection:
            total, rivals = totals(connection).original_bytes, conflicts.every(connection)
        for instance in instances.every(archive.catalog):
            job.secure(instance)
            progress(job.tally.original_bytes, max(total, job.tally.original_bytes))
        for instance in rivals:
            job.secure(instance)
        job.copy_records()
        with copy.catalog.write() as connection:
            whole_tables.copy_admin_tables(archive.catalog, connection)
        job.finish()
        return job.tally


def is_backup(copy: Archive) -> bool:
    with copy.catalog.read() as connection:
        return clocks.get(connection, clocks.NEEDS_REBUILD) == 0


def _open_copy(archive: Archive, destination: Path) -> Archive:
    settings = Settings(data=destination, cache_megabytes=64)
    if settings.data.resolve() == archive.settings.data.resolve():
        raise DataFolderError("A backup needs a folder of its own.")
    with contextlib.ExitStack() as stack:
        copy = stack.enter_context(Archive.prepare(settings))
        marks = read_marks(copy.store.unchecked)
        with copy.catalog.read() as connection:
            has_served = facts.get(connection, Fact.ARCHIVE_ID) or sets.any_exists(connection)
        if marks.checkpoints or (has_served and not is_backup(copy)):
            raise DataFolderError(f"{destination} holds an archive, and not a backup. Choose another folder.")
        if marks.archive_ids - {archive.id}:
            raise DataFolderError(f"{destination} holds the backup of another archive. Choose another folder.")
        with copy.catalog.write() as connection:
            clocks.put(connection, clocks.NEEDS_REBUILD, 0)
        copy.id = archive.id
        copy.store.prepare()
        copy.put_bytes(copy.store.unchecked, archive_key(archive.id))
        stack.pop_all()
    return copy


class _Backup:
    def __init__(self, archive: Archive, copy: Archive) -> None:
        self._archive, self._copy, self._folder = archive, copy, copy.settings.data
        self._sources, self.tally = reachable_stores(archive), Tally()
        self._before, self._now = Manifest.read(self._folder), Manifest()
        if self._before is None:
            Manifest().write(self._folder)

    def secure(self, instance: Instance) -> None:
        """Follows an instance that is packed, or packed again, while we are on the way to it."""
        while not self._copy_object(instance.object_key, instance.set_id):
            current = follow(self._archive, instance)
            if current is None:
                return
            if current.object_key == instance.object_key:
                self.tally.problems.append(f"Instance {instance.sop_instance_uid} was not copied. {copies.MISSING}")
                return
            instance = current
        if instance.damage:
            self.tally.notes.append(
                f"Instance {instance.sop_instance_uid} is damaged in the archive. {instance.damage}"
            )
        self.tally.files += 1
        self.tally.original_bytes += instance.size

    def copy_records(self) -> None:
        for key in records.every_key(self._archive.catalog):
            if not self._copy_object(key, set_id=0):
                with self._archive.catalog.read() as connection:
                    if records.content_of(connection, key):  # Otherwise it has just been erased.
                        self.tally.problems.append(f"{key} was not copied. {copies.MISSING}")

    def finish(self) -> None:
        """Removes what the copy has since got in another object, and what was deleted. Anything else stays."""
        self.tally.problems += unreadable_objects(self._archive)
        self._now.is_complete = not self.tally.problems
        self._now.write(self._folder)
        store = self._copy.store
        old = [
            info.key
            for prefix in (ORIGINALS, PACKS, DECISIONS)
            for info in store.list(prefix)
            if info.key not in self._now.objects
        ]
        for at in range(0, len(old), _BATCH):
            remove_if_spare(self._archive, [store], dict.fromkeys(old[at : at + _BATCH]))
        clear_finished_marks(store)
        self._copy.clear_incoming()

    def _copy_object(self, key: str, set_id: int) -> bool:
        """False if neither the archive nor the copy has it."""
        if key in self._now.objects:
            return True
        target, stamp = self._copy.store, stamp_of(self._folder, key)
        is_sound = stamp is not None and (
            (self._before and self._before.objects.get(key) == stamp) or not copies.flaw_in(self._archive, target, key)
        )
        if not is_sound and (is_sound := copies.write_sound_copy(self._archive, key, self._sources, target)) and stamp:
            self.tally.notes.append(f"{key} was damaged in the backup, and has been copied again.")
        if not is_sound:
            if stamp is None and not StoredFiles(self._archive, self._sources).has(key):
                return False
            self._report_damage(key, set_id)
        stamp = stamp_of(self._folder, key)
        self._now.objects[key] = stamp if is_sound else None
        self.tally.stored_bytes += stamp[0] if stamp else 0
        return True

    def _report_damage(self, key: str, set_id: int) -> None:
        if flaw := copies.flaw_in(self._archive, self._archive.store, key):
            copies.copy_damaged(self._archive, key, self._archive.store, self._copy.store)
            with self._archive.catalog.write(locks.UPKEEP) as connection:
                packs.request_check(connection, set_id)
            self.tally.problems.append(f"{key} is damaged in the archive, and the backup has no sound copy. {flaw}")
        else:
            self.tally.problems.append(f"{key} could not be written to the backup, or did not read back from it.")
