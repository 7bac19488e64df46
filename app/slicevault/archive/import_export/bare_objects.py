"""`unpack --by-study`: an export from an archive's objects alone, through a catalog that is made for the purpose."""

import re
import tempfile
from pathlib import Path

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.import_export.exporting import export_files
from slicevault.archive.import_export.pack_folders import SUFFIX, Batches
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.tally import Progress, Tally
from slicevault.archive.user_folders import FolderError, make_folder, require_existing, walk
from slicevault.catalog.backup_index import INDEX_NAME, DamagedIndexError, open_index
from slicevault.settings import Settings
from slicevault.storage.borrowed import BorrowedStore
from slicevault.storage.objects import KINDS, MARKS, PACKS
from slicevault.storage.pack.format import PackError

_RECORD_OR_ORIGINAL = re.compile(r"[0-9a-f]{32}-[0-9a-z.-]+\.(json|dcm)")


def unpack_by_study(
    source: Path, destination: Path, progress: Progress, as_received: bool = False, character_set: str | None = None
) -> Tally:
    """`source` is a data folder, a backup, a folder laid out as objects/ is, or only packs. It is never changed.

    `character_set` is the archive's `default_character_set`, by which corrections know their patients.
    """
    root = _root_of(source).absolute()
    if destination.resolve().is_relative_to(root.resolve()):
        raise FolderError(f"{destination} is inside {root}. Choose a folder elsewhere.")
    found = Tally()
    files = _objects_in(root, found)
    if not files:
        raise FolderError(" ".join([f"There is no pack in {source}.", *found.problems[:1]]))
    if root.name == "objects" and (root.parent / INDEX_NAME).exists():
        found.problems += _faults_of_backup(root.parent, files)
    make_folder(destination)
    text = {"default_character_set": character_set} if character_set else {}
    with (
        tempfile.TemporaryDirectory(prefix="slicevault-unpack-") as scratch,
        Archive.prepare(Settings.model_validate({"data": scratch} | text)) as archive,
    ):
        archive.store.unchecked = BorrowedStore(files, Path(scratch, "objects"))
        _check_packs(archive, root, files, found)
        listed = rebuild_catalog(archive, lambda done, total: None)
        tally = export_files(archive, destination, progress, as_received)
    if _objects_in(root, Tally()) != files:
        found.problems.append(f"{root} changed meanwhile, so images may be missing. Stop the archive, and run again.")
    tally.problems = list(dict.fromkeys(found.problems + listed.problems + tally.problems))
    tally.notes[:0] = found.notes
    return tally


def _is_store(folder: Path) -> bool:
    return any((folder / prefix).is_dir() for prefix in (*KINDS, MARKS))


def _root_of(source: Path) -> Path:
    require_existing(source)
    for folder in (source / "objects", source):
        if _is_store(folder):
            return folder
    for folder in source.resolve().parents:
        has_more = any((folder / prefix).is_dir() for prefix in (*KINDS, MARKS) if prefix != PACKS)
        if has_more and source.resolve().is_relative_to(folder / PACKS):
            raise FolderError(f"{source} lacks the deletions, corrections and newest images. Name {folder}.")
    return source


def _objects_in(root: Path, tally: Tally) -> dict[str, Path]:
    """By key."""
    files, is_store = dict[str, Path](), _is_store(root)
    skipped = Tally()
    for path in walk(root, skipped):
        name = path.name if path == root else path.relative_to(root).as_posix()
        if is_store and name.startswith(KINDS):
            files[name] = path
        elif path == root or path.suffix == SUFFIX:
            files[f"{PACKS}loose/{name}"] = path
        elif _RECORD_OR_ORIGINAL.fullmatch(path.name):
            tally.problems.append(f"{path} was not read. Name the folder of one archive, with its layout as it was.")
    tally.problems += skipped.problems
    if skipped.not_dicom:
        tally.problems.append(f"{root} has {skipped.not_dicom} broken links or special files, which were not read.")
    return files


def _faults_of_backup(folder: Path, files: dict[str, Path]) -> list[str]:
    try:
        with open_index(folder, is_read_only=True) as index:
            faults = [f"{key} is missing from the backup." for key in index.needed() if key not in files]
            is_complete = index.get("is_complete")
    except (DamagedIndexError, OSError):
        faults, is_complete = [], False
    return faults if is_complete else ["The last backup into this folder did not end well.", *faults]


def _check_packs(archive: Archive, root: Path, files: dict[str, Path], tally: Tally) -> None:
    """Reading an image would not show damage that parity makes good."""
    batches, keys, is_archives = Batches(), [key for key in files if key.startswith(PACKS)], False
    for key in keys:
        try:
            pack = archive.pack(key)
            batches.note(pack)
            is_archives |= pack.index.batch is None
            if flaws := pack.flaws():
                tally.problems.append(f"{files[key]}: The pack is damaged: {'; '.join(flaws)}.")
        except (PackError, OSError) as error:
            tally.problems.append(f"{files[key]}: {cause_of(error)}")
    if root.is_dir() and not tally.problems:
        tally.problems += batches.problems(root)
    if is_archives and not (root / MARKS).is_dir() and len(keys) == len(files):
        tally.notes.append(
            "These are only an archive's packs. Without the rest of its objects/ folder, corrections are missing, "
            "and so are the newest images, and deleted images may be back."
        )
