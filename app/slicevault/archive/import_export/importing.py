"""`import`: from files, folders and containers into an archive."""

import io
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.handle import Archive
from slicevault.archive.import_export.containers import Content, Unpacker
from slicevault.archive.import_export.media_directory import listed_files, read_directory
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.ingest.upload import Outcome, RefusedError, examine, ingest_file
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.tally import Progress, Tally
from slicevault.archive.user_folders import walk
from slicevault.catalog import instances
from slicevault.dicom.attributes.uids import MEDIA_DIRECTORY

_ACTOR = Actor("import")
_CONTAINER_SUFFIXES = (".7z", ".rar", ".zst", ".tzst", ".iso", ".z01", ".zip", ".tar", ".tgz", ".tar.gz")


def import_files(
    archive: Archive, sources: Sequence[Path], progress: Progress, on_skip: Callable[[str], None] = lambda _: None
) -> Tally:
    """Raises UnavailableError if the archive stops taking files. Those before it are in."""
    run = _Import(archive, on_skip)
    keep_up(archive)
    paths = [path for source in sources for path in run.paths_of(source)]
    sizes = [path.stat().st_size if path.exists() else 0 for path in paths]
    done, total = 0, sum(sizes)
    for path, size in zip(paths, sizes, strict=True):
        run.take_path(path)
        progress(done := done + size, total)
    run.finish()
    return run.tally


class _Import:
    def __init__(self, archive: Archive, on_skip: Callable[[str], None]) -> None:
        self._archive, self._on_skip, self.tally = archive, on_skip, Tally()
        self._bare_headers: dict[Path, dict[str, str]] = {}  # by file and name, their SOP Instance UIDs

    def paths_of(self, source: Path) -> Iterator[Path]:
        if source.is_file() and (header := read_directory(source)):
            return listed_files(source, header, self.tally)
        return walk(source, self.tally, self._archive.settings.data)

    def take_path(self, path: Path) -> None:
        for content in self._contents(path):
            if content.file and content.is_from_orthanc and (uid := _uid_of_bare_header(content.file)):
                self._bare_headers.setdefault(path, {})[content.name] = uid
            else:
                self._take(content)

    def finish(self) -> None:
        """Orthanc's compressed store has a copy of each image's header, which must not pass for the image."""
        for path, uids in self._bare_headers.items():
            with self._archive.catalog.read() as connection:
                alone = {name for name, uid in uids.items() if not instances.by_uid(connection, uid)}
            for content in self._contents(path) if alone else ():
                if content.name in alone:
                    self._take_alone(content)
        if not (self.tally.files or self.tally.duplicates or self.tally.problems):
            self.tally.problems.append("No DICOM file was found. --list-skipped names the files that were passed over.")

    def _take_alone(self, content: Content) -> None:
        if self.tally.problems:  # Its image may be one of those, and would later be a conflict with it.
            self.tally.problems.append(f"{content.name}: It was left out: it is a header whose image is missing.")
        else:
            self.tally.notes.append(f"{content.name}: It is an image's header with no pixel data.")
            self._take(content)

    def _contents(self, path: Path) -> Iterator[Content]:
        archive = self._archive
        unpacker = Unpacker(archive.incoming, archive.settings.max_object_megabytes << 20, archive.check_room)
        try:
            with path.open("rb") as file:
                yield from unpacker.contents(file, str(path))
        except OSError as error:
            yield Content(str(path), problem=f"{error.strerror}.")

    def _take(self, content: Content) -> None:
        tally, name = self.tally, content.name
        if content.problem:
            return tally.problems.append(f"{name}: {content.problem}")
        if content.file is None:
            return self._skip(name)
        try:
            receipt = ingest_file(self._archive, content.file, content.file.seek(0, io.SEEK_END), Sender(_ACTOR))
        except OSError as error:
            return tally.problems.append(f"{name}: {error.strerror}.")
        except RefusedError as error:
            if not error.is_dicom:
                return self._skip(name)
            if error.sop_class_uid == MEDIA_DIRECTORY:
                return tally.notes.append(f"{name}: A DICOMDIR is only an index of other files, so it is not stored.")
            return tally.problems.append(f"{name}: {error}")
        audit_log.record(self._archive, _ACTOR, "store", receipt.identity.study_instance_uid)
        if receipt.outcome is Outcome.CONFLICT:
            tally.problems.append(f"{name}: {receipt.conflict}")
        elif receipt.outcome is Outcome.DUPLICATE:
            tally.duplicates += 1
        else:
            tally.files += 1
            tally.original_bytes += receipt.size
            if receipt.fault:
                tally.notes.append(f"{name}: {receipt.fault} It is kept as it is.")
        return None

    def _skip(self, name: str) -> None:
        self.tally.not_dicom += 1
        self._on_skip(name)
        if name.lower().endswith(_CONTAINER_SUFFIXES):
            self.tally.notes.append(f"{name}: It may hold other files, but cannot be opened here. Unpack it first.")


def _uid_of_bare_header(file: BinaryIO) -> str | None:
    try:
        header, identity = examine(file, walk_fragments=False)
    except RefusedError:
        return None
    is_bare = header.pixel_data is None and header.dataset.element("BitsAllocated") is not None
    return identity.sop_instance_uid if is_bare else None
