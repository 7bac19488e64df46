"""Decides what an arrival is: new, a duplicate, a good copy of a damaged instance, a correction or a conflict."""

import contextlib
import functools
import logging
import time
from collections.abc import Callable
from enum import Enum

from slicevault.archive import audit_log
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.arrival import Arrival
from slicevault.archive.ingest.likeness import is_same
from slicevault.archive.objects import arrivals, checkpoints
from slicevault.archive.objects.removal import remove_garbage
from slicevault.archive.objects.tombstones import end_arrivals, write_tombstone
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import CatalogError, Connection, conflicts, decisions, garbage, instances, locks
from slicevault.catalog.instances import Instance
from slicevault.catalog.plain_arrivals import PlainArrival
from slicevault.catalog.removal import remove_instances
from slicevault.dicom.file.dataset_digest import dataset_sha256
from slicevault.storage.objects import CHUNK_BYTES
from slicevault.storage.tombstones import Tombstone

log = logging.getLogger(__name__)

# An original that has had no row for this long is taken in by the sweep, and may then even be deleted.
ORPHAN_SECONDS = 2.0

# Says whether a row now points to the arrival's object, or gives None to have the arrival looked at again.
_Record = Callable[[Archive, Connection, Arrival, Instance | None], bool | None]


class Outcome(Enum):
    STORED = "stored"
    DUPLICATE = "duplicate"  # The same instance is here already, and readable.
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
    """None if the catalog turns out not to be as we took it to be."""
    if existing and existing.token == arrival.token and arrival.put_at:  # The sweep has taken it in.
        arrival.keep()
        return Outcome.STORED
    if existing is None:
        if arrival.is_other_patient:
            return _keep_as_conflict(archive, arrival, None)
        return _commit(archive, arrival, None, None, _add_new, Outcome.STORED)
    arrival.is_other_patient = False
    if not is_same(archive, existing, arrival):
        if arrival.sender.may_correct and _is_in_same_study(archive, existing, arrival):
            return _commit(archive, arrival, existing, existing.token, _replace_with_correction, Outcome.STORED)
        return _keep_as_conflict(archive, arrival, existing)
    if not _reads_back(archive, existing):
        return _commit(archive, arrival, existing, None, _replace_damaged, Outcome.STORED)
    return _drop(archive, arrival, existing, Outcome.DUPLICATE)


def _reads_back(archive: Archive, stored: Instance) -> bool:
    """A sender that is told "we have it" may delete its own, so our copy is read before we say so."""
    return not stored.damage and read_instance.is_readable(archive, stored)


def _drop(archive: Archive, arrival: Arrival, twin: Instance, outcome: Outcome) -> Outcome | None:
    if checkpoints.is_behind(archive):  # Our copy may have been deleted, so the sweep decides.
        arrival.put(archive, None if twin.set_id else twin.token)
        arrival.keep()
        return outcome
    with archive.catalog.read() as connection:
        instance, rivals = arrivals.listed_like(connection, twin)
    return outcome if twin in (instance, *rivals) else None


def _keep_as_conflict(archive: Archive, arrival: Arrival, existing: Instance | None) -> Outcome | None:
    with archive.catalog.read() as connection:
        rivals = conflicts.with_uid(connection, arrival.identity.sop_instance_uid)
        first = existing or instances.first_of(connection, {"StudyInstanceUID": arrival.identity.study_instance_uid})
    for rival in rivals:
        if rival.token != arrival.token and is_same(archive, rival, arrival) and _reads_back(archive, rival):
            return _drop(archive, arrival, rival, Outcome.CONFLICT)
    record = functools.partial(_add_conflict, dataset_sha256(arrival.file, arrival.header))
    return _commit(archive, arrival, existing, first.token if first else "", record, Outcome.CONFLICT)


def _commit(
    archive: Archive, arrival: Arrival, existing: Instance | None, rival: str | None, record: _Record, outcome: Outcome
) -> Outcome | None:
    def work(connection: Connection) -> bool | None:
        locks.hold_studies(connection, [existing.study_instance_uid] if existing else [])
        if instances.by_uid(connection, arrival.identity.sop_instance_uid) != existing:
            return None
        if time.monotonic() - arrival.put_at >= ORPHAN_SECONDS and arrivals.endings(connection, [arrival.as_stored()]):
            return False
        return record(archive, connection, arrival, existing)

    def as_plain() -> PlainArrival | None:
        if record is not _add_new:
            return None
        stored = arrival.as_stored()
        return arrival.entry.as_plain(stored.location, arrivals.arrival_of(stored), arrival.forward_to)

    arrival.put(archive, rival)
    if is_listed := archive.catalog.commit_arrival(arrival.identity.study_instance_uid, work, as_plain):
        arrival.keep()
    return None if is_listed is None else outcome


def _add_new(archive: Archive, connection: Connection, arrival: Arrival, _: Instance | None) -> bool | None:
    series = arrival.entry.add(connection, arrival.as_stored().location, arrival.forward_to, unless_other_patient=True)
    is_added = series is not None
    arrival.is_other_patient = not is_added
    return is_added or None


def _add_conflict(
    digest: bytes, _: Archive, connection: Connection, arrival: Arrival, existing: Instance | None
) -> bool | None:
    if existing is None and not arrival.entry.is_other_patient(connection):
        arrival.is_other_patient = False
        return None
    uid = arrival.identity.sop_instance_uid
    row = arrival.as_stored().location | arrival.entry.as_conflict(arrival.sender.actor.name)
    if is_new := conflicts.add(connection, uid, digest, row):
        cause = "a different object has its UID" if existing else "its study is another patient's"
        log.warning("Instance %s is kept as a conflict, since %s.", uid, cause)
    return is_new


def _replace_damaged(archive: Archive, connection: Connection, arrival: Arrival, existing: Instance | None) -> bool:
    assert existing
    locks.require_upkeep(connection)  # before anything is written to storage
    log.warning("A good copy of the damaged instance %s has arrived, and takes its place.", existing.received_uid)
    stored = arrival.as_stored()
    write_tombstone(archive, connection, Tombstone(version=2, replaced=(arrivals.replacement_of(existing, by=stored),)))
    remove_instances(connection, [existing])
    arrival.entry.add(connection, stored.location, forward_to=None)
    return True


def _replace_with_correction(
    archive: Archive, connection: Connection, arrival: Arrival, existing: Instance | None
) -> bool:
    assert existing
    remove_instances(connection, [existing])
    arrival.entry.add(connection, arrival.as_stored().location, arrival.forward_to)
    audit_log.add(connection, arrival.sender.actor, "correct", existing.study_instance_uid, 1)
    end_arrivals(archive, connection, [existing], admitted=[arrival.as_stored()])
    return True


def _is_in_same_study(archive: Archive, existing: Instance, arrival: Arrival) -> bool:
    """A UID that turns up in another study is more likely a collision than a correction."""
    with archive.catalog.read() as connection:
        return decisions.history_for(connection, arrival.entry.attributes).study == existing.study_instance_uid


def _look_up(archive: Archive, sop_instance_uid: str) -> Instance | None:
    with archive.catalog.read() as connection:
        return instances.by_uid(connection, sop_instance_uid)


def _remove_spare_copies(archive: Archive, arrival: Arrival) -> None:
    if not (spare := arrival.spare_copies()):
        return
    with contextlib.suppress(OSError, CatalogError):  # The sweep finishes this.
        with archive.catalog.write(locks.UPKEEP) as connection:
            instance, rivals = arrivals.listed_like(connection, arrival.as_stored())
            listed = {each.object_key for each in (instance, *rivals) if each}  # by the sweep, meanwhile
            garbage.add(connection, *(spare := [each for each in spare if each.object_key not in listed]))
        remove_garbage(archive, spare)
