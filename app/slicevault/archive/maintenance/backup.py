"""Copies a running archive into a folder. Objects never change, so a later run looks only at what has come or gone."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.backup_catalog import rows_saved
from slicevault.archive.maintenance.backup_objects import BackupRun
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.verify import unreadable_objects
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import (
    CatalogError,
    audit_copy,
    clocks,
    conflicts,
    facts,
    instances,
    locks,
    object_changes,
    sets,
    whole_tables,
)
from slicevault.catalog.backup_index import INDEX_NAME, BackupIndex, DamagedIndexError, open_index
from slicevault.catalog.facts import Fact
from slicevault.catalog.object_changes import Bookmark
from slicevault.catalog.totals import totals
from slicevault.settings import Settings
from slicevault.storage.marks import archive_key, read_marks


def back_up(archive: Archive, destination: Path, progress: Progress, with_rows: bool = False) -> Tally:
    """The copy has every instance acknowledged before the start. With its catalog rebuilt, it is a data folder."""
    keep_up(archive)
    with _open_copy(archive, destination) as copy, rows_saved(archive, destination, with_rows):
        try:
            with open_index(destination) as index:
                return _run(archive, copy, index, progress)
        except DamagedIndexError:
            (destination / INDEX_NAME).unlink()
        with open_index(destination) as index:
            return _run(archive, copy, index, progress)


def trim_changes(archive: Archive) -> None:
    """Those that no backup will ask for."""
    with archive.catalog.read() as connection:
        last = object_changes.last_unneeded(connection)
    if last:
        with archive.catalog.write(locks.NONE) as connection:
            object_changes.trim(connection, last)


def _run(archive: Archive, copy: Archive, index: BackupIndex, progress: Progress) -> Tally:
    earlier = [Bookmark(*each) for each in index.get("bookmarks") or ()]
    index.put(bookmarks=None)  # After a run that is cut short, the copy may have objects that the index lacks.
    start, settled = _begin(archive)
    with archive.catalog.read() as connection:
        is_recent = abs(time.time() - (index.get("seen_all_at") or 0)) < object_changes.KEEP_SECONDS
        goes_on = bool(start and earlier and is_recent) and all(
            object_changes.has(connection, each) for each in earlier
        )
        after = earlier[0].id if goes_on else start.id if start else object_changes.latest(connection)
        counted, rivals, damaged = totals(connection), conflicts.every(connection), instances.damaged(connection)
    tally = Tally(
        files=counted.instances + len(rivals),
        original_bytes=counted.original_bytes + sum(each.size for each in rivals),
        stored_bytes=counted.stored_bytes,
        notes=[f"Instance {uid} is damaged in the archive. {damage}" for uid, damage in damaged.items()],
    )
    run = BackupRun(archive, copy, index, tally, progress)
    run.copy_originals()
    if goes_on:
        run.look_over()
    else:
        run.copy_all_others(expected=counted.sets)
    run.copy_changes(after)
    with copy.catalog.write() as connection:
        whole_tables.copy_tokens_and_peers(archive.catalog, connection)
        audit_copy.copy_entries(archive.catalog, connection, settled)
    end = start and _end(archive, start, earlier)
    if start and not end:
        tally.problems.append("The catalog went back in time during the backup, as in a failover. Back up again.")
    tally.problems += unreadable_objects(archive)
    run.note_what_is_spare(has_seen_all=not goes_on)
    seen_all_at = index.get("seen_all_at") if goes_on else time.time()
    index.put(is_complete=not tally.problems, bookmarks=end and [start, end], seen_all_at=seen_all_at)
    run.remove_spare()
    return tally


def _begin(archive: Archive) -> tuple[Bookmark | None, int | None]:
    """Also gives the id up to which the audit log is settled. A catalog that cannot be written gives neither."""
    try:
        with archive.catalog.write(locks.NONE) as connection:
            settled = audit_copy.last_settled(connection)
        with archive.catalog.write(locks.WHOLE) as connection:
            return object_changes.add_bookmark(connection), settled
    except CatalogError:
        return None, None


def _end(archive: Archive, start: Bookmark, earlier: list[Bookmark]) -> Bookmark | None:
    with archive.catalog.write(locks.NONE) as connection:
        if not object_changes.has(connection, start):
            return None
        for each in earlier:
            object_changes.remove(connection, each)
        return object_changes.add_bookmark(connection)


def is_backup(copy: Archive) -> bool:
    with copy.catalog.read() as connection:
        return clocks.get(connection, clocks.NEEDS_REBUILD) == 0


@contextlib.contextmanager
def _open_copy(archive: Archive, destination: Path) -> Iterator[Archive]:
    settings = Settings(data=destination, cache_megabytes=64)
    if settings.data.resolve() == archive.settings.data.resolve():
        raise DataFolderError("A backup needs a folder of its own.")
    with contextlib.ExitStack() as stack:
        copy = stack.enter_context(Archive.prepare(settings, changes_a_backup=True))
        stack.enter_context(_alone_in(destination))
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
        if not marks.archive_ids:  # Its objects are new, or have been removed wholesale.
            (destination / INDEX_NAME).unlink(missing_ok=True)
        copy.store.prepare()
        copy.put_bytes(copy.store.unchecked, archive_key(archive.id))
        yield copy


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    with os.fdopen(os.open(folder / "backup.lock", os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DataFolderError(f"Another backup into {folder} is running.") from None
        yield
