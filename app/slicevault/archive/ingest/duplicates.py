"""Decides what an arriving object is: new, a duplicate, a good copy of a damaged instance, or a conflict."""

import functools
import hashlib
import logging
import time
from collections.abc import Callable
from enum import Enum
from typing import BinaryIO

from sqlalchemy import Connection, insert, select

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import Registration
from slicevault.archive.retrieval import read_instance
from slicevault.archive.retrieval.read_instance import CHUNK_BYTES
from slicevault.catalog import instances
from slicevault.catalog.garbage import remove_instances
from slicevault.catalog.instances import Instance
from slicevault.catalog.tables import conflicts
from slicevault.dicom.attributes.uids import Identity
from slicevault.dicom.file.header import Header

log = logging.getLogger(__name__)

MOST_COMMIT_SECONDS = 300  # between storing an original and committing its row; after twice this it is an orphan


class Outcome(Enum):
    STORED = "stored"
    DUPLICATE = "duplicate"  # The same data set is here already, and readable.
    CONFLICT = "conflict"


class Arrival:
    def __init__(
        self, file: BinaryIO, header: Header, identity: Identity, object_key: str, sha256: bytes, received_at: float
    ) -> None:
        self.file, self.header, self.identity, self.object_key, self.sha256 = file, header, identity, object_key, sha256
        self.location = {"object_key": object_key, "size": header.size, "sha256": sha256, "received_at": received_at}
        self.registration = Registration(header, identity)


def admit(archive: Archive, arrival: Arrival, put: Callable[[], None]) -> Outcome:
    """`put` stores the object. Unless a row then points to it, it is removed again, after an error too."""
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
    # A small object is taken for new until its commit finds otherwise: asking first would slow every image.
    existing = None if arrival.header.size <= CHUNK_BYTES else _look_up(archive, uid)
    while True:
        outcome = Outcome.STORED if existing is None else _compare(archive, existing, arrival)
        if outcome is Outcome.DUPLICATE:
            return outcome, False
        digest = read_instance.dataset_sha256(arrival.file, arrival.header) if outcome is Outcome.CONFLICT else b""
        ensure_stored()
        record = functools.partial(_record, arrival, existing, digest, ensure_stored)
        if (kept := archive.catalog.together.run(record)) is not None:
            return outcome, kept
        existing = _look_up(archive, uid)


def _look_up(archive: Archive, sop_instance_uid: str) -> Instance | None:
    with archive.catalog.read() as connection:
        return instances.by_uid(connection, sop_instance_uid)


def _record(
    arrival: Arrival,
    existing: Instance | None,
    conflict_digest: bytes,
    ensure_stored: Callable[[], None],
    connection: Connection,
) -> bool | None:
    """False if this very object is held apart already, and None if the catalog no longer has `existing` for its UID."""
    uid = arrival.identity.sop_instance_uid
    ensure_stored()  # Waiting for our turn may have taken too long.
    if instances.by_uid(connection, uid) != existing:
        return None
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
    arrival.registration.add(connection, arrival.location)
    return True


def _compare(archive: Archive, existing: Instance, arrival: Arrival) -> Outcome:
    """A sender that is told "we have it" may delete its own, so our copy is read before we say so."""
    if existing.object_key == arrival.object_key:
        return Outcome.DUPLICATE
    if not _is_same(archive, existing, arrival):
        return Outcome.CONFLICT
    return Outcome.DUPLICATE if not existing.damage and read_instance.is_readable(archive, existing) else Outcome.STORED


def _is_same(archive: Archive, existing: Instance, arrival: Arrival) -> bool:
    """File meta information differs with the door and the sender, so ours is put before their data set."""
    if existing.sha256 == arrival.sha256:
        return True
    if existing.source_uid == arrival.identity.sop_instance_uid:
        return read_instance.dataset_sha256(arrival.file, arrival.header) == existing.source_dataset_sha256
    try:
        with read_instance.open_instance(archive, existing) as ours:
            length = read_instance.header_in(ours, existing).dataset_offset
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
