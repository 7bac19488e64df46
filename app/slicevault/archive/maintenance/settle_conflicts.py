"""Clears the conflicts that need no decision: those that are the same instance, or whose obstacle has gone."""

import logging
import time
from collections.abc import Sequence

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.maintenance.older_instances import entry_of
from slicevault.archive.objects import arrivals, checkpoints
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.objects.tombstones import write_tombstone
from slicevault.catalog import conflicts, descriptions, instances, locks
from slicevault.catalog.instances import Instance
from slicevault.catalog.patients import Patient
from slicevault.storage.tombstones import Tombstone, text_digest

log = logging.getLogger(__name__)

_BATCH = 200


def examine_older_conflicts(archive: Archive, seconds: float = float("inf")) -> None:
    """Version 1 took any other encoding of an instance for a conflict."""
    with archive.catalog.read() as connection:
        waiting = [each for each in conflicts.in_study(connection, "") if each.id not in archive.unexamined]
    files, deadline = StoredFiles(archive, reachable_stores(archive) if waiting else []), time.monotonic() + seconds
    for conflict in waiting:
        try:
            facts = entry_of(archive, conflict).as_conflict()
        except DamageError:
            archive.unexamined.add(conflict.id)
            continue
        with archive.catalog.read() as connection:
            instance, rivals = arrivals.listed_like(connection, conflict)
        earlier = [each for each in rivals if each.id < conflict.id]
        if not any(_drop_if_same(archive, files, conflict, each) for each in (instance, *earlier) if each):
            with archive.catalog.write(locks.UPKEEP) as connection:
                conflicts.describe(connection, conflict, facts)
        if time.monotonic() > deadline:
            return


def drop_duplicates(archive: Archive, study: str | None = None, seconds: float = float("inf")) -> None:
    """A correction, or another instance under its UID, may have made a conflict the same as what is listed."""
    with archive.catalog.read() as connection:
        held = conflicts.every(connection) if study is None else conflicts.in_study(connection, study)
        pairs = [(each, instances.by_uid(connection, each.sop_instance_uid)) for each in held]
    files, deadline = StoredFiles(archive, reachable_stores(archive) if held else []), time.monotonic() + seconds
    for conflict, instance in pairs:
        if instance and (state := (conflict.object_key, instance.sha256, instance.correction)) not in archive.compared:
            _drop_if_same(archive, files, conflict, instance)
            archive.compared.add(state)
            if time.monotonic() > deadline:
                return


def admit_waiting(archive: Archive) -> None:
    """Lists the conflicts whose UID is free, and whose study is no longer another patient's."""
    with archive.catalog.read() as connection:
        groups = [each for each in conflicts.groups(connection, with_mixed=False) if each.kind == "patient"]
    for group in (each for each in groups if each.study_instance_uid):
        patient = Patient(group.patient_id, group.issuer)
        said = {"StudyInstanceUID": group.study_instance_uid, "SeriesInstanceUID": ""} | patient.attributes
        with archive.catalog.read() as connection:
            if descriptions.is_other_patient(connection, said):
                continue
            held = conflicts.of_patient(connection, patient, group.study_instance_uid)
            held = [each for each in held if instances.by_uid(connection, each.sop_instance_uid) is None]
        for at in range(0, len(held), _BATCH):
            _admit(archive, held[at : at + _BATCH])


def _drop_if_same(archive: Archive, files: StoredFiles, conflict: Instance, kept: Instance) -> bool:
    """`kept` is the instance with its UID, or another conflict."""
    if not files.is_same_image(kept, conflict) or not files.reads_back(kept):
        return False
    if checkpoints.is_behind(archive):  # The instance may have been deleted.
        raise checkpoints.BehindError
    with archive.catalog.write(locks.UPKEEP) as connection:
        now, rivals = arrivals.listed_like(connection, conflict)
        if kept not in (now, *rivals) or conflict not in rivals:
            return False
        write_tombstone(archive, connection, Tombstone(version=2, replaced=(arrivals.replacement_of(conflict, kept),)))
        conflicts.discard(connection, conflict)
    return True


def _admit(archive: Archive, held: Sequence[Instance]) -> None:
    entries: dict[Instance, CatalogEntry] = {}
    for conflict in (each for each in held if each.id not in archive.unexamined):
        try:
            entries[conflict] = entry_of(archive, conflict)
        except DamageError as error:
            log.error("%s", error)
            archive.unexamined.add(conflict.id)
    if not entries:
        return
    with archive.catalog.write() as connection:
        admitted = []
        for conflict, entry in entries.items():
            instance, rivals = arrivals.listed_like(connection, conflict)
            if instance is None and conflict in rivals and not entry.is_other_patient(connection):
                conflicts.remove(connection, conflict)
                entry.add(connection, conflict.location, entry.destinations(archive.settings))
                admitted.append(text_digest(conflict.object_key))
        if admitted:
            checkpoints.add_checkpoint(archive, connection)
            write_tombstone(archive, connection, Tombstone(version=2, admitted=tuple(admitted)))
