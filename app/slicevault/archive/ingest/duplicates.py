"""Decides what an arriving object is: new, a duplicate, a good copy of a damaged instance, or a conflict."""

import functools
import logging
import time
from collections.abc import Callable
from enum import Enum
from typing import BinaryIO

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import Connection, conflicts, instances
from slicevault.catalog.instances import Instance
from slicevault.catalog.removal import remove_instances
from slicevault.dicom.attributes.uids import Identity
from slicevault.dicom.file.dataset_digest import dataset_sha256
from slicevault.dicom.file.header import Header
from slicevault.storage.objects import CHUNK_BYTES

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
        self.entry = CatalogEntry(header, identity)


def add_arrival(archive: Archive, arrival: Arrival, put: Callable[[], None]) -> Outcome:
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


def add_orphan(archive: Archive, arrival: Arrival) -> Outcome:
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
        digest = dataset_sha256(arrival.file, arrival.header) if outcome is Outcome.CONFLICT else b""
        ensure_stored()
        record = functools.partial(_record, arrival, existing, digest, ensure_stored)
        if (kept := archive.catalog.group_commit.run(record)) is not None:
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
    """False if the same conflict is recorded already, and None if `existing` is no longer what has this UID."""
    uid = arrival.identity.sop_instance_uid
    ensure_stored()  # Waiting for our turn may have taken too long.
    if instances.by_uid(connection, uid) != existing:
        return None
    if conflict_digest:
        if not conflicts.add(connection, uid, conflict_digest, arrival.location):
            return False
        log.warning("A second, different object with SOP Instance UID %s is held apart.", uid)
        return True
    if existing:
        log.warning("A good copy of the damaged instance %s has arrived, and takes its place.", uid)
        remove_instances(connection, [existing])
    arrival.entry.add(connection, arrival.location)
    return True


def _compare(archive: Archive, existing: Instance, arrival: Arrival) -> Outcome:
    """A sender that is told "we have it" may delete its own, so our copy is read before we say so."""
    if existing.object_key == arrival.object_key:
        return Outcome.DUPLICATE
    if not _is_same(archive, existing, arrival):
        return Outcome.CONFLICT
    return Outcome.DUPLICATE if not existing.damage and read_instance.is_readable(archive, existing) else Outcome.STORED


def _is_same(archive: Archive, existing: Instance, arrival: Arrival) -> bool:
    """File meta information differs with the protocol and the sender, so ours is put before their data set."""
    if existing.sha256 == arrival.sha256:
        return True
    if existing.source_uid == arrival.identity.sop_instance_uid:
        return dataset_sha256(arrival.file, arrival.header) == existing.source_dataset_sha256
    try:
        with read_instance.open_instance(archive, existing) as ours:
            length = read_instance.header_in(ours, existing).dataset_offset
            ours.seek(0)
            our_meta = ours.read(length)
    except DamageError:
        return False  # We cannot compare them, so both are kept.
    return dataset_sha256(arrival.file, arrival.header, prefix=our_meta) == existing.sha256


def _remove_unless_recorded(archive: Archive, arrival: Arrival) -> None:
    """A commit that reports an error may still have happened, so ask before removing."""
    uid, key = arrival.identity.sop_instance_uid, arrival.object_key
    with archive.catalog.read_after_writers() as connection:
        recorded = [instances.by_uid(connection, uid), *conflicts.with_uid(connection, uid)]
    if not any(each and each.object_key == key for each in recorded):
        archive.store.remove(key)
