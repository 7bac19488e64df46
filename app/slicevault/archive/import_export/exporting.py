"""`export`: from an archive to plain files."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.import_export.manifest import Entry, Manifest, manifest_in
from slicevault.archive.import_export.selection import EVERYTHING, Selection, selected
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.verify import unreadable_objects
from slicevault.archive.retrieval import outgoing, read_instance
from slicevault.archive.tally import Progress, Tally
from slicevault.archive.user_folders import make_folder, write_new
from slicevault.catalog import conflicts
from slicevault.catalog.instances import Instance
from slicevault.catalog.totals import totals
from slicevault.dicom.conversion.transcode import TARGETS, TranscodeError
from slicevault.dicom.file.header import EXPLICIT_LITTLE
from slicevault.dicom.pixels.compress import COMPRESSED_TARGETS

SYNTAXES = (*TARGETS, *COMPRESSED_TARGETS)
_ACTOR = Actor("export")


def export_files(
    archive: Archive,
    destination: Path,
    progress: Progress,
    as_received: bool = False,
    selection: Selection = EVERYTHING,
    syntax: str | None = None,
) -> Tally:
    """Writes STUDY/SERIES/INSTANCE.dcm. What is withdrawn goes under rejected/, and conflicts under conflicts/."""
    keep_up(archive)
    with archive.catalog.read() as connection:
        before, unsettled = totals(connection), conflicts.every(connection)
    tally, done = Tally(problems=unreadable_objects(archive)), 0
    found = selected(archive, selection, tally)
    if selection == EVERYTHING:
        tally.stored_bytes = 0 if syntax else before.stored_bytes
    elif unsettled:
        tally.notes.append(
            f"The archive's {len(unsettled)} unsettled conflicts are written only by an export of it all."
        )
        unsettled = []
    make_folder(destination)
    with manifest_in(destination) as manifest:
        writer = _Writer(archive, destination, manifest, tally)
        for instance in found:
            audit_log.record(archive, _ACTOR, "fetch", instance.study_instance_uid)
            name = Path("rejected" if instance.rejection else "") / relative_path(instance)
            writer.write(name, instance, as_received, syntax)
            done += instance.size
            progress(done, max(done, before.original_bytes if selection == EVERYTHING else 0))
        for each in unsettled:
            audit_log.record(archive, _ACTOR, "fetch")
            name = Path("conflicts", f"{_safe_name(each.sop_instance_uid)}-{each.sha256[:8].hex()}.dcm")
            writer.write(name, each, True, None)
    if writer.resumed:
        tally.notes.append(f"Of these, {writer.resumed} were there already, and their checksums hold.")
    return tally


class _Writer:
    def __init__(self, archive: Archive, destination: Path, manifest: Manifest, tally: Tally) -> None:
        self._archive, self._destination, self._manifest, self._tally = archive, destination, manifest, tally
        self.resumed = 0

    def write(self, name: Path, instance: Instance, as_received: bool, syntax: str | None) -> None:
        requested = f"{None if as_received else instance.correction}{syntax}".encode(errors="replace")
        path, made_from = self._destination / name, hashlib.sha256(instance.sha256 + requested).hexdigest()[:16]

        def as_it_is() -> Entry:
            return Entry(name.as_posix(), path.stat().st_size, _sha256_of(path), made_from)

        try:
            if path.is_file() and self._manifest.had(entry := as_it_is()):
                self.resumed += 1
            else:
                self._write_new(path, instance, as_received, syntax)
                self._manifest.add(entry := as_it_is())
            self._tally.files += 1
            self._tally.original_bytes += entry.size
        except DamageError as error:
            self._tally.problems.append(str(error))
        except OSError as error:
            self._tally.problems.append(f"{path}: {error.strerror or error}.")

    def _write_new(self, path: Path, instance: Instance, as_received: bool, syntax: str | None) -> None:
        for each in _choices(instance, syntax):
            try:
                return write_new(path, outgoing.file_in(self._archive, instance, each, "pack"))
            except TranscodeError:
                continue
        if syntax:
            self._tally.notes.append(f"{path} cannot be converted, and stays in {instance.transfer_syntax_uid}.")
        return write_new(
            path, (read_instance.chunks if as_received else outgoing.chunks)(self._archive, instance, "pack")
        )


def _choices(instance: Instance, syntax: str | None) -> Iterator[str]:
    """A report has nothing to compress, and goes in the default syntax."""
    wanted = [syntax, EXPLICIT_LITTLE] if syntax in COMPRESSED_TARGETS else [syntax]
    return (each for each in wanted if each and outgoing.can_give(instance, each))


def _sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def relative_path(instance: Instance) -> Path:
    uids = (instance.study_instance_uid, instance.series_instance_uid, instance.sop_instance_uid)
    return Path("/".join(map(_safe_name, uids)) + ".dcm")


def _safe_name(uid: str) -> str:
    """Only a well-formed UID is used as it is: any other text could be a path."""
    return (
        uid if re.fullmatch(r"[0-9][0-9.]{0,126}[0-9]", uid) else f"uid-{hashlib.sha256(uid.encode()).hexdigest()[:32]}"
    )
