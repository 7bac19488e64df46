"""Decides what an arriving object is: new, a duplicate, a good copy of a damaged instance, or a conflict."""

import contextlib
import functools
import logging
import time
from enum import Enum

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.arrival import Arrival
from slicevault.archive.objects import arrivals, checkpoints
from slicevault.archive.objects.removal import remove_garbage
from slicevault.archive.objects.tombstones import write_tombstone
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import CatalogError, Connection, conflicts, garbage, instances
from slicevault.catalog.instances import Instance
from slicevault.catalog.removal import remove_instances
from slicevault.dicom.file.dataset_digest import dataset_sha256
from slicevault.storage.objects import CHUNK_BYTES
from slicevault.storage.tombstones import Tombstone

log = logging.getLogger(__name__)

# An original that has had no row for this long is taken in by the sweep, and may then even be deleted.
ORPHAN_SECONDS = 2.0


class Outcome(Enum):
    STORED = "stored"
    DUPLICATE = "duplicate"  # The same data set is here already, and readable.
    CONFLICT = "conflict"


def add_arrival(archive: Archive, arrival: Arrival) -> Outcome:
    """After an error the object may be in storage with no row. The sweep then takes it in."""
    uid = arrival.identity.sop_instance_uid
    # A small object is taken for new until its commit finds otherwise: asking first would slow every image.
    is_likely_new = arrival.header.size <= CHUNK_BYTES and not archive.last_was_duplicate
    existing = None if is_likely_new else _look_up(archive, uid)
    while (outcome := _try_against(archive, arrival, existing)) is None:
        existing = _look_up(archive, uid)
    archive.last_was_duplicate = outcome is Outcome.DUPLICATE
    _remove_spare_copies(archive, arrival)
    return outcome


def _try_against(archive: Archive, arrival: Arrival, existing: Instance | None) -> Outcome | None:
    """None if `existing` is no longer what has the UID."""
    if existing and existing.token == arrival.token and arrival.put_at:  # The sweep has taken it in.
        arrival.keep()
        return Outcome.STORED
    outcome = Outcome.STORED if existing is None else _compare(archive, existing, arrival)
    if outcome is Outcome.DUPLICATE:
        if checkpoints.is_behind(archive):  # Our copy may have been deleted, so the sweep decides.
            arrival.put(archive)
            arrival.keep()
            return outcome
        return outcome if _look_up(archive, arrival.identity.sop_instance_uid) == existing else None
    rival = existing if outcome is Outcome.CONFLICT else None
    digest = dataset_sha256(arrival.file, arrival.header) if rival else b""
    arrival.put(archive, rival)
    is_listed = archive.catalog.group_commit.run(functools.partial(_record, archive, arrival, existing, digest))
    if is_listed:
        arrival.keep()
    return None if is_listed is None else outcome


def _look_up(archive: Archive, sop_instance_uid: str) -> Instance | None:
    with archive.catalog.read() as connection:
        return instances.by_uid(connection, sop_instance_uid)


def _record(
    archive: Archive, arrival: Arrival, existing: Instance | None, conflict_digest: bytes, connection: Connection
) -> bool | None:
    """Whether a row now points to the arrival's object, or None if `existing` is no longer what has the UID."""
    uid, stored = arrival.identity.sop_instance_uid, arrival.as_stored()
    if instances.by_uid(connection, uid) != existing:
        return None
    if time.monotonic() - arrival.put_at >= ORPHAN_SECONDS and arrivals.endings(connection, [stored]):
        return False
    if conflict_digest:
        is_new = conflicts.add(connection, uid, conflict_digest, stored.location)
        if is_new:
            log.warning("A second, different object with SOP Instance UID %s is held apart.", uid)
        return is_new
    if existing:
        log.warning("A good copy of the damaged instance %s has arrived, and takes its place.", uid)
        write_tombstone(
            archive, connection, Tombstone(version=2, replaced=(arrivals.replacement_of(existing, by=stored),))
        )
        remove_instances(connection, [existing])
    arrival.entry.add(connection, stored.location)
    return True


def _compare(archive: Archive, existing: Instance, arrival: Arrival) -> Outcome:
    """A sender that is told "we have it" may delete its own, so our copy is read before we say so."""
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


def _remove_spare_copies(archive: Archive, arrival: Arrival) -> None:
    if not (spare := arrival.spare_copies()):
        return
    with contextlib.suppress(OSError, CatalogError):  # The sweep finishes this.
        with archive.catalog.write() as connection:
            instance, rivals = arrivals.listed_like(connection, arrival.as_stored())
            listed = {each.object_key for each in (instance, *rivals) if each}  # by the sweep, meanwhile
            garbage.add(connection, *(spare := [each for each in spare if each.object_key not in listed]))
        remove_garbage(archive, spare)
