"""`slicevault verify` on a backup, whose catalog lists no instances."""

import itertools
from collections.abc import Iterator

from slicevault.archive.handle import Archive
from slicevault.archive.objects.copies import MISSING, flaw_in
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog.backup_index import INDEX_NAME, BackupIndex, DamagedIndexError, open_index
from slicevault.storage.objects import KINDS, RECORDS, ObjectInfo


def verify_backup(copy: Archive, progress: Progress) -> Tally:
    """Rebuilds every file. It changes no object: the next backup copies again those that it finds damaged."""
    if not (copy.settings.data / INDEX_NAME).exists():
        tally = _verify(copy, None, progress)
        tally.notes.append("This backup has no list of its objects, so a missing one would not show. Back up again.")
        return tally
    try:
        with open_index(copy.settings.data) as index:
            return _verify(copy, index, progress)
    except DamagedIndexError as error:
        (tally := _verify(copy, None, progress)).problems.append(f"{error} Back up again.")
        return tally


def _verify(copy: Archive, index: BackupIndex | None, progress: Progress) -> Tally:
    store, tally = copy.store.unchecked, Tally()

    def objects() -> Iterator[ObjectInfo]:
        return itertools.chain.from_iterable(map(store.list, KINDS))

    def report(key: str, flaw: str) -> None:
        tally.problems.append(f"{key}: {flaw}")
        if index:
            index.note_unsound(key)

    if index and not index.get("is_complete"):
        tally.problems.append("The last backup did not end well, so this one may lack images. Back up again.")
    for key in itertools.filterfalse(StoredFiles(copy, [store]).has, index.needed() if index else ()):
        report(key, MISSING)
    total = sum(info.size for info in objects())
    for info in objects():
        key = info.key
        is_needed = index is None or (key.isprintable() and index.find(key)[1] is not None)
        if flaw := flaw_in(copy, store, key) or _check_files(StoredFiles(copy, [store]), key, tally, is_needed):
            if is_needed:
                report(key, flaw)
            else:
                tally.notes.append(f"{key} is left from an earlier backup, and is damaged. {flaw}")
        tally.stored_bytes += info.size
        progress(tally.stored_bytes, total)
    return tally


def _check_files(files: StoredFiles, key: str, tally: Tally, counts: bool) -> str | None:
    try:
        found = [] if key.startswith(RECORDS) else files.files_in(key)
    except UnreadableError as error:
        return str(error)
    if lost := [file.sop_instance_uid for file in found if not files.reads_back(file)]:
        return f"These instances do not read back: {', '.join(lost)}."
    if counts:
        tally.files += len(found)
        tally.original_bytes += sum(file.size for file in found)
    return None
