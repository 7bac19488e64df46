"""`slicevault verify` on a backup, whose catalog lists no instances."""

from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.backup_manifest import Manifest
from slicevault.archive.objects.copies import flaw_in
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError
from slicevault.archive.tally import Progress, Tally
from slicevault.storage.objects import KINDS, RECORDS


def verify_backup(copy: Archive, progress: Progress) -> Tally:
    """Rebuilds every file. It changes no object: the next backup copies again those that it finds damaged."""
    folder, store, tally = copy.settings.data, copy.store.unchecked, Tally()
    sizes = {info.key: info.size for prefix in KINDS for info in store.list(prefix)}
    manifest = Manifest.read(folder)
    if manifest is None:
        tally.notes.append("This backup has no list of its objects, so a missing one would not show. Back up again.")
    elif not manifest.is_complete:
        tally.problems.append("The last backup did not end well, so this one may lack images. Back up again.")
    needed, total, bad = manifest.objects if manifest else sizes, sum(sizes.values()), []
    for key in sorted({*sizes, *needed}):
        if flaw := flaw_in(copy, store, key) or _check_files(StoredFiles(copy, [store]), key, tally, key in needed):
            if key in needed:
                bad.append(key)
                tally.problems.append(f"{key}: {flaw}")
            else:
                tally.notes.append(f"{key} is left from an earlier backup, and is damaged. {flaw}")
        tally.stored_bytes += sizes.get(key, 0)
        progress(tally.stored_bytes, total)
    if manifest and bad:
        manifest.objects |= dict.fromkeys(bad)
        manifest.write(folder)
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
