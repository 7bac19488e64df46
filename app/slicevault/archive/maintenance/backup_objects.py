"""One run's work on a backup's objects: finds those that the archive lists, copies them, and removes what is spare."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from slicevault.archive.handle import Archive
from slicevault.archive.objects import copies
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.removal import clear_finished_marks, remove_if_spare
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.retrieval.seekable_files import follow
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import conflicts, instances, locks, object_changes, packs, records
from slicevault.catalog.backup_index import BackupIndex, Stamp
from slicevault.catalog.instances import Instance
from slicevault.storage.objects import DECISIONS, KINDS, ORIGINALS, PACKS, TOMBSTONES

LOOKED_OVER = 20_000  # objects of the copy whose size and date a run compares, beside those that have changed
_BATCH = 1000


class BackupRun:
    """Its progress is in objects."""

    def __init__(self, archive: Archive, copy: Archive, index: BackupIndex, tally: Tally, progress: Progress) -> None:
        self._archive, self._copy, self._index, self._tally, self._progress = archive, copy, index, tally, progress
        self._sources, self._run = reachable_stores(archive), (index.get("run") or 0) + 1
        self._done = self._total = 0
        self._has_moved = False  # An object has gone, and what it held may be in one that we have not seen.
        index.put(run=self._run)

    def copy_originals(self) -> None:
        """Before the packs, since that is the way that instances move."""
        with self._archive.catalog.read() as connection:
            loose = instances.in_originals(connection) + conflicts.every(connection)
        self._total += len(loose)
        for instance in loose:
            self._secure(instance)
            self._count(1)

    def copy_all_others(self, expected: int) -> None:
        self._total += expected
        for keys in _batches(
            itertools.chain(packs.every_key(self._archive.catalog), records.every_key(self._archive.catalog))
        ):
            self._follow(keys)

    def copy_changes(self, after: int) -> None:
        """Up to the present, and further for as long as something turns out to have been replaced."""
        self._has_moved = True
        while self._has_moved:
            self._has_moved = False
            with self._archive.catalog.read() as connection:
                last = object_changes.latest(connection)
                self._total += object_changes.count_after(connection, after)
            while changed := self._changes(after, last):
                self._follow(list(changed.values()))
                after = max(changed)

    def look_over(self) -> None:
        """What was not sound last time, and the next stretch of the rest. Their turns go round."""
        start = self._index.get("looked_over") or ""
        stretch = list(itertools.islice(self._index.needed(start), LOOKED_OVER))
        changed = (key for key in stretch if _stamp_of(self._copy.settings.data, key) != self._index.find(key)[0])
        for keys in _batches(itertools.chain(self._index.unsound(), changed)):
            self._follow([key for key in keys if not key.startswith(ORIGINALS)])
        self._index.put(looked_over=stretch[-1] if len(stretch) == LOOKED_OVER else "")

    def note_what_is_spare(self, has_seen_all: bool) -> None:
        for prefix in KINDS if has_seen_all else [ORIGINALS]:
            self._index.spare_all_but(self._run, prefix)
        if has_seen_all:
            listed = (info.key for prefix in (ORIGINALS, PACKS, DECISIONS) for info in self._copy.store.list(prefix))
            self._index.note_present(key for key in listed if key.isprintable())

    def remove_spare(self) -> None:
        """What the copy has since got in another object, and what was deleted. Anything else stays."""
        store = self._copy.store
        for keys in _batches(self._index.spare()):
            there = [
                key for key in keys if not key.startswith(TOMBSTONES) and StoredFiles(self._copy, [store]).has(key)
            ]
            _, kept = remove_if_spare(self._archive, [store], dict.fromkeys(there))
            self._index.forget(set(keys) - kept.keys())
            self._index.put()
        clear_finished_marks(store)
        self._copy.clear_incoming()

    def _changes(self, after: int, last: int) -> dict[int, str]:
        with self._archive.catalog.read() as connection:
            return object_changes.between(connection, after, last, _BATCH)

    def _listed_among(self, keys: Collection[str]) -> set[str]:
        with self._archive.catalog.read() as connection:
            return packs.in_use_among(connection, keys) | records.known_among(connection, keys)

    def _follow(self, keys: Collection[str]) -> None:
        """For packs and records."""
        listed = self._listed_among(keys)
        for key in keys:
            self._count(1)
            if key in listed and self._copy_object(key):
                continue
            if key in listed and self._listed_among([key]):
                self._report_missing(key)
            else:
                self._index.note_spare(key)
                self._has_moved = True
        self._index.put()

    def _secure(self, instance: Instance) -> None:
        """Follows an instance that is packed while we are on the way to it. Its pack is then among the changes."""
        while instance.member is None and not self._copy_object(instance.object_key):
            current = follow(self._archive, instance)
            if current is None:
                return None
            if current.object_key == instance.object_key:
                return self._report_lost([instance])
            instance = current
        return None

    def _copy_object(self, key: str) -> bool:
        """False if neither the archive nor the copy has it."""
        sound_at, run = self._index.find(key)
        if run == self._run:
            return True
        target, stamp = self._copy.store, _stamp_of(self._copy.settings.data, key)
        is_sound = stamp is not None and (sound_at == stamp or not copies.flaw_in(self._archive, target, key))
        if not is_sound and (is_sound := copies.write_sound_copy(self._archive, key, self._sources, target)) and stamp:
            self._tally.notes.append(f"{key} was damaged in the backup, and has been copied again.")
        if not is_sound:
            if stamp is None and not StoredFiles(self._archive, self._sources).has(key):
                return False
            self._report_damage(key)
        self._index.note_needed(key, _stamp_of(self._copy.settings.data, key) if is_sound else None, self._run)
        return True

    def _report_missing(self, key: str) -> None:
        """It stays on the list, so that every run says so."""
        self._index.note_needed(key, None, self._run)
        with self._archive.catalog.read() as connection:
            set_id = packs.set_with(connection, key)
            lost = instances.in_sets(connection, [set_id]) if set_id else []
        self._report_lost(lost)
        if not lost:
            self._tally.problems.append(f"{key} was not copied. {copies.MISSING}")

    def _report_lost(self, lost: list[Instance]) -> None:
        for instance in lost:
            self._tally.problems.append(f"Instance {instance.sop_instance_uid} was not copied. {copies.MISSING}")
            self._tally.files -= 1
            self._tally.original_bytes -= instance.size

    def _report_damage(self, key: str) -> None:
        if flaw := copies.flaw_in(self._archive, self._archive.store, key):
            copies.copy_damaged(self._archive, key, self._archive.store, self._copy.store)
            with self._archive.catalog.write(locks.UPKEEP) as connection:
                packs.request_check(connection, packs.set_with(connection, key) or 0)
            self._tally.problems.append(f"{key} is damaged in the archive, and the backup has no sound copy. {flaw}")
        else:
            self._tally.problems.append(f"{key} could not be written to the backup, or did not read back from it.")

    def _count(self, more: int) -> None:
        self._done += more
        self._progress(self._done, max(self._done, self._total))


def _batches(keys: Iterable[str]) -> Iterator[list[str]]:
    rest = iter(keys)
    while batch := list(itertools.islice(rest, _BATCH)):
        yield batch


def _stamp_of(folder: Path, key: str) -> Stamp | None:
    try:
        status = (folder / "objects" / key).stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
