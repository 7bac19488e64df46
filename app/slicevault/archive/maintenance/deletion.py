"""Deletes instances, and resolves conflicts. No request finds a deleted instance, and its bytes soon leave storage."""

import contextlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.maintenance.older_instances import are_all_described, describe_study, entry_of
from slicevault.archive.maintenance.settle_conflicts import admit_waiting, examine_older_conflicts
from slicevault.archive.objects import checkpoints, copies
from slicevault.archive.objects.mirror_state import required_stores
from slicevault.archive.objects.tombstones import end_arrivals
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import CatalogError, Connection, conflicts, descriptions, instances, locks, patients
from slicevault.catalog.instances import Instance
from slicevault.catalog.patients import Patient
from slicevault.catalog.removal import remove_for_good


@dataclass(frozen=True)
class Deleted:
    studies: list[str]  # Study Instance UIDs, whether all of each goes or a part
    series: int
    instances: int
    bytes: int


def delete_instances(
    archive: Archive, actor: Actor, choose: Callable[[Connection], list[Instance]], dry_run: bool = False
) -> Deleted:
    """What is chosen may include conflicts. An instance takes its conflicts with it, unless they are someone else's."""
    if not dry_run:
        keep_up(archive)  # What is in storage and not in the catalog would come back.
        examine_older_conflicts(archive)
    if not are_all_described(archive):
        with archive.catalog.read() as connection:
            studies = {each.study_instance_uid for each in choose(connection)}
        for study in studies:
            describe_study(archive, study)

    def delete(connection: Connection) -> tuple[list[Instance], str]:
        found = _chosen(connection, choose)
        listed = [each for each in found if each.set_id]
        rivals = list({*_own_conflicts(connection, listed), *(each for each in found if not each.set_id)})
        remove_for_good(connection, listed)
        for conflict in sorted(rivals, key=lambda each: each.id):
            conflicts.discard(connection, conflict)
        for study, count in sorted(Counter(each.study_instance_uid for each in found).items()):
            audit_log.add(connection, actor, "delete", study, count)
        return found, end_arrivals(archive, connection, [*listed, *rivals])

    if dry_run:
        with archive.catalog.read() as connection:
            found = _chosen(connection, choose)
    else:
        found, tombstone = archive.catalog.run(locks.UPKEEP, delete)
        _clear_up(archive, found, tombstone)
    series = {(each.study_instance_uid, each.series_instance_uid) for each in found if each.set_id}
    return Deleted(
        sorted({each.study_instance_uid for each in found}),
        len(series),
        len(found),
        sum(instance.size for instance in found),
    )


def delete_patient(archive: Archive, actor: Actor, patient: Patient, dry_run: bool = False) -> Deleted:
    def choose(connection: Connection) -> list[Instance]:
        found = instances.of_patient(connection, patient)
        if unread := next((each for each in found if each.description is None), None):
            raise StateError(
                f"Instance {unread.sop_instance_uid} cannot be read, so it may be another patient's. Delete it first."
            )
        return found + conflicts.of_patient(connection, patient)

    with archive.catalog.read() as connection:
        studies = patients.studies_of(connection, patient)
    for study in studies:
        describe_study(archive, study)
    return delete_instances(archive, actor, choose, dry_run)


def find_conflict(archive: Archive, conflict_id: int) -> Instance:
    with archive.catalog.read() as connection:
        if found := conflicts.get(connection, conflict_id):
            return found
    raise NotFoundError(f"There is no conflict {conflict_id}.")


def resolve_conflict(archive: Archive, actor: Actor, conflict_id: int, keep_held: bool) -> None:
    """One of the two objects is deleted: the one that came second or, with `keep_held`, the one that came first."""
    keep_up(archive)
    resolve_conflicts(archive, actor, [find_conflict(archive, conflict_id)], keep_held)


def resolve_conflicts(archive: Archive, actor: Actor, held: Sequence[Instance], keep_held: bool) -> None:
    """All or none. Of several with one UID that are to be kept, the last stays."""
    entries = {}
    for conflict in held if keep_held else ():
        read_instance.check(archive, conflict)
        entries[conflict] = entry_of(archive, conflict)
    gone: list[Instance] = []
    with archive.catalog.write() as connection:
        for conflict in held:
            if not conflicts.get(connection, conflict.id):
                raise NotFoundError(f"There is no conflict {conflict.id}.")
            if not keep_held:
                conflicts.discard(connection, conflict)
                gone.append(conflict)
            elif first := instances.by_uid(connection, conflict.sop_instance_uid):
                conflicts.remove(connection, conflict)
                remove_for_good(connection, [first])
                entries[conflict].add(connection, conflict.location, entries[conflict].destinations(archive.settings))
                gone.append(first)
            else:
                raise StateError("It is in another patient's study. Say that they are the same, or give it a study.")
            subject = f"kept the {'second' if keep_held else 'first'} object with UID {conflict.sop_instance_uid}"
            audit_log.add(connection, actor, "delete", subject, 1)
        tombstone = end_arrivals(archive, connection, gone, admitted=held if keep_held else ())
    _clear_up(archive, gone, tombstone)


def _chosen(connection: Connection, choose: Callable[[Connection], list[Instance]]) -> list[Instance]:
    """It chooses again until it has done so with all their studies held."""
    while found := choose(connection):
        if not locks.hold_studies(connection, (each.study_instance_uid for each in found)):
            return found
    raise NotFoundError("The archive holds nothing under that identifier.")


def _own_conflicts(connection: Connection, listed: list[Instance]) -> list[Instance]:
    by_uid = {uid: each for each in listed for uid in (each.sop_instance_uid, each.received_uid)}
    own = []
    for conflict in conflicts.with_any_uid(connection, by_uid):
        instance = by_uid[conflict.sop_instance_uid]
        study = patients.attributes_of_study(connection, instance.study_instance_uid)
        names = descriptions.patients_of(connection, [instance.description]) or {Patient.of(study)}
        if any(map(conflicts.patient_of(connection, conflict).may_be, names)):
            own.append(conflict)
    return own


def _clear_up(archive: Archive, gone: list[Instance], tombstone_key: str) -> None:
    archive.forget_cached(*(instance.object_key for instance in gone))
    with contextlib.suppress(OSError, CatalogError):  # The deletion is durable, and the sweep will finish this.
        admit_waiting(archive)
        checkpoints.tidy_marks(archive)
        if archive.mirror:
            copies.secure(archive, tombstone_key, None, required_stores(archive))
        collect_garbage(archive)
