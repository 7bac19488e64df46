"""Takes one object in, from any door. It decodes no pixels and needs no broker."""

import errno
import logging
import time
from dataclasses import dataclass
from enum import Enum
from typing import Any

from sqlalchemy import Connection, insert, select
from sqlalchemy.exc import SQLAlchemyError

from app.archive import retrieval
from app.archive.archive import Archive
from app.archive.errors import cause_of
from app.catalog import instances, sets
from app.catalog.attributes import Level, column_values, stored_form
from app.catalog.instances import Instance
from app.catalog.tables import conflicts
from app.dicom.header import Header, NotDicomError, read_header
from app.dicom.identity import Identity, MissingUidError, identify, referenced_uids, sop_uids
from app.dicom.parser import LimitError
from app.dicom.pixels import fault_of, native_pixels
from app.storage.objects import Draft, original_key

log = logging.getLogger(__name__)

BYTES_LAYOUT = "bytes"
CONFLICT_MESSAGE = "A different object has this SOP Instance UID. This one is held apart for the admin."


class Outcome(Enum):
    STORED = "stored"
    DUPLICATE = "duplicate"  # The same data set is here already.
    CONFLICT = "conflict"


@dataclass(frozen=True)
class Receipt:
    identity: Identity
    outcome: Outcome
    size: int
    fault: str | None


class RefusedError(ValueError):
    """The object itself is the cause, so sending it again will not help. Nothing was kept."""

    def __init__(self, message: str, header: Header | None = None, is_dicom: bool = True) -> None:
        super().__init__(message)
        self.is_dicom = is_dicom
        self.sop_class_uid, self.sop_instance_uid = sop_uids(header) if header else ("", "")


class UnavailableError(RuntimeError):
    """Storage or the catalog failed. The sender should keep the object and try later."""

    sop_class_uid = sop_instance_uid = ""  # where the object could be read that far

    def __init__(self, cause: Exception) -> None:
        detail = cause_of(cause)
        super().__init__(f"The archive cannot store now: {detail}.")
        self.disk_full = getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "is full" in detail


class Upload:
    """One object as it arrives: `write` its bytes, then `finish`. Closing it unfinished leaves nothing.

    A failure to write is raised by `finish`, so that a door can read to the end of the object and then answer.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._draft: Draft | OSError
        try:
            self._draft = archive.draft()
        except OSError as error:
            self._draft = error

    def write(self, data: bytes | memoryview) -> None:
        if isinstance(self._draft, Draft):
            try:
                self._draft.append(data)
            except OSError as error:
                self.close()
                self._draft = error

    def finish(self, study_instance_uid: str | None = None) -> Receipt:
        """Returns once the object is durable and retrievable. Raises RefusedError or UnavailableError."""
        header = None
        try:
            if isinstance(self._draft, OSError):
                raise self._draft
            header, identity = _examine(self._draft, study_instance_uid)
            return _ingest(self._archive, self._draft, header, identity)
        except (OSError, SQLAlchemyError) as error:
            unavailable = UnavailableError(error)
            if header:
                unavailable.sop_class_uid, unavailable.sop_instance_uid = sop_uids(header)
            log.error("%s", unavailable)
            raise unavailable from error
        finally:
            self.close()

    def close(self) -> None:
        if isinstance(self._draft, Draft):
            self._draft.close()


def _ingest(archive: Archive, draft: Draft, header: Header, identity: Identity) -> Receipt:
    fault, now = fault_of(header), time.time()
    key = original_key(draft.sha256, now)
    location = {"object_key": key, "size": header.size, "sha256": draft.sha256, "received_at": now}
    with archive.catalog.read() as connection:
        existing = instances.by_uid(connection, identity.sop_instance_uid)
    if existing and _is_same(archive, existing, draft, header):
        return Receipt(identity, Outcome.DUPLICATE, header.size, fault)

    kept = False
    try:
        archive.store.put(key, draft)
        if existing is None:
            with archive.catalog.write() as connection:
                existing = instances.by_uid(connection, identity.sop_instance_uid)  # Another door may have won.
                if existing is None:
                    register(connection, header, identity, location)
            kept = existing is None
            if existing is None or _is_same(archive, existing, draft, header):
                return Receipt(identity, Outcome.STORED if kept else Outcome.DUPLICATE, header.size, fault)
        kept = _hold_apart(archive, identity, retrieval.dataset_sha256(draft.file, header), location)
        return Receipt(identity, Outcome.CONFLICT, header.size, fault)
    finally:
        if not kept:
            _remove_unless_recorded(archive, key, identity)


def _examine(draft: Draft, expected_study: str | None) -> tuple[Header, Identity]:
    header = None
    try:
        header = read_header(draft.file)
        identity = identify(header)
    except NotDicomError as error:
        raise RefusedError(str(error), is_dicom=False) from None
    except LimitError as error:
        raise RefusedError(f"The object is refused: {error}.") from None
    except MissingUidError as error:
        raise RefusedError(str(error), header) from None
    if expected_study not in (None, identity.study_instance_uid):
        raise RefusedError("The object belongs to another study than the one that it was sent to.", header)
    return header, identity


def register(connection: Connection, header: Header, identity: Identity, location: dict[str, Any]) -> None:
    """Add the rows for a new instance."""
    fixed = {
        "StudyInstanceUID": identity.study_instance_uid,
        "SeriesInstanceUID": identity.series_instance_uid,
        "SOPInstanceUID": identity.sop_instance_uid,
        "SOPClassUID": identity.sop_class_uid,
        "AvailableTransferSyntaxUID": header.transfer_syntax,
    }

    def text_of(keyword: str) -> str:
        sequence, _, inner = keyword.rpartition(".")
        holders = header.dataset.sequence(sequence) if sequence else [header.dataset]
        return fixed.get(keyword) or (holders[0].text(inner) if holders else "")

    series = instances.series_id(connection, identity.study_instance_uid, identity.series_instance_uid)
    if series is None:
        series = instances.add_series(
            connection, *(column_values(level, text_of) for level in (Level.STUDY, Level.SERIES))
        )
    pixels, modality = native_pixels(header), str(stored_form("CS", text_of("Modality")))
    set_id = sets.join(connection, series, modality, str(pixels.layout) if pixels else BYTES_LAYOUT, header.size)
    row = (
        column_values(Level.IMAGE, text_of) | location | {"series": series, "set_id": set_id, "fault": fault_of(header)}
    )
    instances.add_instance(connection, row, referenced_uids(header))


def _is_same(archive: Archive, existing: Instance, draft: Draft, header: Header) -> bool:
    """Data sets are compared, since file meta information differs with the door and the sender."""
    if existing.sha256 == draft.sha256:
        return True
    digest = retrieval.dataset_sha256(draft.file, header)
    if digest == existing.source_dataset_sha256:
        return True
    try:
        with retrieval.open_instance(archive, existing, "member") as file:
            return digest == retrieval.dataset_sha256(file, read_header(file, walk_fragments=False))
    except (retrieval.DamageError, NotDicomError):
        return False  # Our copy is unreadable, so this one is worth holding.


def _hold_apart(archive: Archive, identity: Identity, dataset_sha256: bytes, location: dict[str, Any]) -> bool:
    """False if this very object is held already."""
    row = {"sop_instance_uid": identity.sop_instance_uid, "dataset_sha256": dataset_sha256}
    with archive.catalog.write() as connection:
        if connection.execute(select(conflicts.c.id).filter_by(**row)).first():
            return False
        connection.execute(insert(conflicts), row | location)
    log.warning("A second, different object with SOP Instance UID %s is held apart.", identity.sop_instance_uid)
    return True


def _remove_unless_recorded(archive: Archive, key: str, identity: Identity) -> None:
    """A commit that reports an error may still have happened, so ask before removing."""
    with archive.catalog.read() as connection:
        stored = instances.by_uid(connection, identity.sop_instance_uid)
        held = select(conflicts.c.id).filter_by(sop_instance_uid=identity.sop_instance_uid, object_key=key)
        if (stored and stored.object_key == key) or connection.execute(held).first():
            return
    archive.store.remove(key)
