"""`import` and `export`: between an archive and plain files."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sqlalchemy import select

from app.archive import retrieval
from app.archive.archive import Archive
from app.archive.files import Tally, make_folder, walk, write_new
from app.archive.ingest import CONFLICT_MESSAGE, Outcome, RefusedError, Upload
from app.catalog import instances, tables
from app.catalog.instances import Instance
from app.catalog.totals import totals
from app.dicom.header import NotDicomError, find_start
from app.dicom.identity import MEDIA_DIRECTORY

Progress = Callable[[int, int], None]  # bytes done, bytes in all


def import_files(archive: Archive, sources: Sequence[Path], progress: Progress) -> Tally:
    """Raises UnavailableError if the archive stops taking files. Those before it are in."""
    tally = Tally()
    paths = [path for files in [walk(source, tally, archive.settings.data) for source in sources] for path in files]
    sizes = [path.stat().st_size if path.exists() else 0 for path in paths]
    done, total = 0, sum(sizes)
    for path, size in zip(paths, sizes, strict=True):
        try:
            _import_file(archive, path, tally)
        except OSError as error:
            tally.problems.append(f"{path}: {error.strerror}.")
        progress(done := done + size, total)
    return tally


def _import_file(archive: Archive, path: Path, tally: Tally) -> None:
    upload = Upload(archive)
    try:
        with path.open("rb") as file:
            find_start(file)  # Spares us copying a large file that is not DICOM.
            file.seek(0)
            while chunk := file.read(retrieval.CHUNK_BYTES):
                upload.write(chunk)
        receipt = upload.finish()
    except NotDicomError:
        tally.not_dicom += 1
        return
    except RefusedError as error:
        if not error.is_dicom:
            tally.not_dicom += 1
        else:
            (tally.notes if error.sop_class_uid == MEDIA_DIRECTORY else tally.problems).append(f"{path}: {error}")
        return
    finally:
        upload.close()
    if receipt.outcome is Outcome.CONFLICT:
        tally.problems.append(f"{path}: {CONFLICT_MESSAGE}")
    elif receipt.outcome is Outcome.DUPLICATE:
        tally.duplicates += 1
    else:
        tally.files += 1
        tally.original_bytes += receipt.size
        if receipt.fault:
            tally.notes.append(f"{path}: {receipt.fault} It is kept as it is.")


def export_files(archive: Archive, destination: Path, progress: Progress) -> Tally:
    """Writes STUDY/SERIES/INSTANCE.dcm, and under conflicts/ the objects that are held apart."""
    make_folder(destination)
    with archive.catalog.read() as connection:
        before, held = totals(connection), connection.execute(select(tables.conflicts)).all()
    tally = Tally(stored_bytes=before.stored_bytes)

    def write(name: Path, size: int, chunks: Iterator[bytes]) -> None:
        try:
            write_new(destination / name, chunks)
            tally.files += 1
            tally.original_bytes += size
        except retrieval.DamageError as error:
            tally.problems.append(str(error))
        except OSError as error:
            tally.problems.append(f"{destination / name}: {error.strerror or error}.")
        progress(tally.original_bytes, max(tally.original_bytes, before.original_bytes))

    for instance in _every_instance(archive):
        write(relative_path(instance), instance.size, retrieval.chunks(archive, instance, "pack"))
    for row in held:
        original = Instance(0, "", "", row.sop_instance_uid, "", "", row.size, row.sha256, 0, 0, row.object_key, None)
        name = Path("conflicts", f"{_safe_name(row.sop_instance_uid)}-{row.id}.dcm")
        write(name, row.size, retrieval.chunks(archive, original))
    return tally


def relative_path(instance: Instance) -> Path:
    uids = (instance.study_instance_uid, instance.series_instance_uid, instance.sop_instance_uid)
    return Path("/".join(map(_safe_name, uids)) + ".dcm")


def _safe_name(uid: str) -> str:
    """Only a well-formed UID is used as it is: any other text could be a path."""
    return (
        uid if re.fullmatch(r"[0-9][0-9.]{0,126}[0-9]", uid) else f"uid-{hashlib.sha256(uid.encode()).hexdigest()[:32]}"
    )


def _every_instance(archive: Archive) -> Iterator[Instance]:
    """A study at a time: instances move between sets while the archive runs, but never between studies."""
    last = 0
    while True:
        with archive.catalog.read() as connection:
            study = connection.scalar(
                select(tables.studies.c.id).where(tables.studies.c.id > last).order_by("id").limit(1)
            )
            if study is None:
                return
            found, last = instances.in_study(connection, study), study
        yield from found
