"""`import` and `export`: between an archive and plain files."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.ingest.upload import Outcome, RefusedError, ingest_file
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.verify import unreadable_objects
from slicevault.archive.retrieval import outgoing, read_instance
from slicevault.archive.tally import Progress, Tally
from slicevault.archive.user_folders import make_folder, walk, write_new
from slicevault.catalog import conflicts, instances
from slicevault.catalog.instances import Instance
from slicevault.catalog.totals import totals
from slicevault.dicom.attributes.uids import MEDIA_DIRECTORY


def import_files(archive: Archive, sources: Sequence[Path], progress: Progress) -> Tally:
    """Raises UnavailableError if the archive stops taking files. Those before it are in."""
    tally = Tally()
    keep_up(archive)
    paths = [path for files in [walk(source, tally, archive.settings.data) for source in sources] for path in files]
    sizes = [path.stat().st_size if path.exists() else 0 for path in paths]
    done, total = 0, sum(sizes)
    for path, size in zip(paths, sizes, strict=True):
        try:
            _import_file(archive, path, size, tally)
        except OSError as error:
            tally.problems.append(f"{path}: {error.strerror}.")
        progress(done := done + size, total)
    return tally


def _import_file(archive: Archive, path: Path, size: int, tally: Tally) -> None:
    try:
        with path.open("rb") as file:
            receipt = ingest_file(archive, file, size, Sender(Actor("import")))
    except RefusedError as error:
        if not error.is_dicom:
            tally.not_dicom += 1
        else:
            (tally.notes if error.sop_class_uid == MEDIA_DIRECTORY else tally.problems).append(f"{path}: {error}")
        return
    if receipt.outcome is Outcome.CONFLICT:
        tally.problems.append(f"{path}: {receipt.conflict}")
    elif receipt.outcome is Outcome.DUPLICATE:
        tally.duplicates += 1
    else:
        tally.files += 1
        tally.original_bytes += receipt.size
        if receipt.fault:
            tally.notes.append(f"{path}: {receipt.fault} It is kept as it is.")


def export_files(archive: Archive, destination: Path, progress: Progress, as_received: bool = False) -> Tally:
    """Writes STUDY/SERIES/INSTANCE.dcm. What is withdrawn goes under rejected/, and conflicts under conflicts/."""
    make_folder(destination)
    keep_up(archive)
    with archive.catalog.read() as connection:
        before, held = totals(connection), conflicts.every(connection)
    tally = Tally(stored_bytes=before.stored_bytes, problems=unreadable_objects(archive))

    def write(name: Path, size: int, chunks: Iterator[bytes]) -> None:
        try:
            write_new(destination / name, chunks)
            tally.files += 1
            tally.original_bytes += size
        except DamageError as error:
            tally.problems.append(str(error))
        except OSError as error:
            tally.problems.append(f"{destination / name}: {error.strerror or error}.")
        progress(tally.original_bytes, max(tally.original_bytes, before.original_bytes))

    chunks_of = read_instance.chunks if as_received else outgoing.chunks
    for instance in instances.every(archive.catalog):
        folder = Path("rejected" if instance.rejection else "")
        write(folder / relative_path(instance), instance.size, chunks_of(archive, instance, "pack"))
    for each in held:
        write(
            Path("conflicts", f"{_safe_name(each.sop_instance_uid)}-{each.id}.dcm"),
            each.size,
            read_instance.chunks(archive, each),
        )
    return tally


def relative_path(instance: Instance) -> Path:
    uids = (instance.study_instance_uid, instance.series_instance_uid, instance.sop_instance_uid)
    return Path("/".join(map(_safe_name, uids)) + ".dcm")


def _safe_name(uid: str) -> str:
    """Only a well-formed UID is used as it is: any other text could be a path."""
    return (
        uid if re.fullmatch(r"[0-9][0-9.]{0,126}[0-9]", uid) else f"uid-{hashlib.sha256(uid.encode()).hexdigest()[:32]}"
    )
