"""Decides what an arriving object is: new, a duplicate, a good copy of a damaged instance, or a conflict."""

import hashlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, BinaryIO

from sqlalchemy import Connection, insert, select

from app.archive import retrieval
from app.archive.archive import Archive
from app.archive.retrieval import CHUNK_BYTES, DamageError
from app.catalog import instances, sets
from app.catalog.attributes import Level, column_values, stored_form
from app.catalog.instances import Instance
from app.catalog.removal import remove_instances
from app.catalog.tables import conflicts
from app.dicom.header import Header
from app.dicom.identity import Identity, referenced_uids
from app.dicom.pixels import fault_of, native_pixels

log = logging.getLogger(__name__)

BYTES_LAYOUT = "bytes"
MOST_COMMIT_SECONDS = 300  # between storing an original and committing its row; after twice this it is an orphan


class Outcome(Enum):
    STORED = "stored"
    DUPLICATE = "duplicate"  # The same data set is here already, and readable.
    CONFLICT = "conflict"


@dataclass(frozen=True)
class Arrival:
    file: BinaryIO
    header: Header
    identity: Identity
    object_key: str
    sha256: bytes
    received_at: float

    @property
    def location(self) -> dict[str, Any]:
        return {
            "object_key": self.object_key,
            "size": self.header.size,
            "sha256": self.sha256,
            "received_at": self.received_at,
        }


def admit(archive: Archive, arrival: Arrival, put: Callable[[], None]) -> Outcome:
    """`put` stores the object, and is called only if it is to be kept. After an error, nothing of it is left."""
    attempted, kept, stored_at = False, False, 0.0

    def ensure_stored() -> None:
        nonlocal attempted, stored_at
        if not attempted:
            attempted = True
            put()
            stored_at = time.monotonic()
        if time.monotonic() - stored_at > MOST_COMMIT_SECONDS:
            raise TimeoutError("the catalog took too long")

    try:
        outcome, kept = _decide(archive, arrival, ensure_stored)
        return outcome
    finally:
        if attempted and not kept:
            _remove_unless_recorded(archive, arrival)


def adopt(archive: Archive, arrival: Arrival) -> Outcome:
    """For an original that is in storage with no row. It is removed only if a good copy is known."""
    outcome, kept = _decide(archive, arrival, lambda: None)
    if not kept:
        _remove_unless_recorded(archive, arrival)
    return outcome


def _decide(archive: Archive, arrival: Arrival, ensure_stored: Callable[[], None]) -> tuple[Outcome, bool]:
    """The outcome, and whether a row now points to the arrival's object."""
    uid = arrival.identity.sop_instance_uid
    while True:
        with archive.catalog.read() as connection:
            existing = instances.by_uid(connection, uid)
        outcome = Outcome.STORED if existing is None else _compare(archive, existing, arrival)
        if outcome is Outcome.DUPLICATE:
            return outcome, False
        digest = retrieval.dataset_sha256(arrival.file, arrival.header) if outcome is Outcome.CONFLICT else b""
        ensure_stored()
        with archive.catalog.write() as connection:
            ensure_stored()  # Waiting for our turn may have taken too long.
            if instances.by_uid(connection, uid) == existing:  # Else another door or a worker got here first.
                return outcome, _record(connection, arrival, existing, digest)


def _record(connection: Connection, arrival: Arrival, existing: Instance | None, conflict_digest: bytes) -> bool:
    """False if this very object is held apart already."""
    uid = arrival.identity.sop_instance_uid
    if conflict_digest:
        row = {"sop_instance_uid": uid, "dataset_sha256": conflict_digest}
        if connection.execute(select(conflicts.c.id).filter_by(**row)).first():
            return False
        connection.execute(insert(conflicts), row | arrival.location)
        log.warning("A second, different object with SOP Instance UID %s is held apart.", uid)
        return True
    if existing:
        log.warning("A good copy of the damaged instance %s has arrived, and takes its place.", uid)
        remove_instances(connection, [existing])
    register(connection, arrival.header, arrival.identity, arrival.location)
    return True


def register(connection: Connection, header: Header, identity: Identity, location: dict[str, Any]) -> None:
    """Add the rows for a new instance. Unless `location` names its set, it joins an open one."""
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
            connection, column_values(Level.STUDY, text_of), column_values(Level.SERIES, text_of)
        )
    row = column_values(Level.IMAGE, text_of) | location | {"series": series, "fault": fault_of(header)}
    if "set_id" not in row:
        row["set_id"] = sets.join(connection, series, *kind_of(header), header.size)
    instances.add_instance(connection, row, referenced_uids(header))


def kind_of(header: Header) -> tuple[str, str]:
    """The modality and the pixel layout, which with the series decide an instance's set."""
    pixels = native_pixels(header)
    return str(stored_form("CS", header.dataset.text("Modality"))), str(pixels.layout) if pixels else BYTES_LAYOUT


def _compare(archive: Archive, existing: Instance, arrival: Arrival) -> Outcome:
    """A sender that is told "we have it" may delete its own, so our copy is read before we say so."""
    if existing.object_key == arrival.object_key:
        return Outcome.DUPLICATE
    if not _is_same(archive, existing, arrival):
        return Outcome.CONFLICT
    return Outcome.DUPLICATE if not existing.damage and retrieval.is_readable(archive, existing) else Outcome.STORED


def _is_same(archive: Archive, existing: Instance, arrival: Arrival) -> bool:
    """File meta information differs with the door and the sender, so ours is put before their data set."""
    if existing.sha256 == arrival.sha256:
        return True
    if existing.source_uid == arrival.identity.sop_instance_uid:
        return retrieval.dataset_sha256(arrival.file, arrival.header) == existing.source_dataset_sha256
    try:
        with retrieval.open_instance(archive, existing) as ours:
            length = retrieval.header_in(ours, existing).dataset_offset
            ours.seek(0)
            digest = hashlib.sha256(ours.read(length))
    except DamageError:
        return False  # There is no telling, so it is worth holding.
    arrival.file.seek(arrival.header.dataset_offset)
    while chunk := arrival.file.read(CHUNK_BYTES):
        digest.update(chunk)
    return digest.digest() == existing.sha256


def _remove_unless_recorded(archive: Archive, arrival: Arrival) -> None:
    """A commit that reports an error may still have happened, so ask before removing."""
    uid, key = arrival.identity.sop_instance_uid, arrival.object_key
    with archive.catalog.write() as connection:  # As a writer, so as to wait for a commit that is still under way.
        stored = instances.by_uid(connection, uid)
        held = connection.execute(select(conflicts.c.id).filter_by(sop_instance_uid=uid, object_key=key)).first()
        connection.rollback()  # Even a commit of nothing can fail.
    if not held and not (stored and stored.object_key == key):
        archive.store.remove(key)
