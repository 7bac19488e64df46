"""Deletes instances, and resolves conflicts. No request finds a deleted instance, and its bytes soon leave storage."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.ingest.upload import examine
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.objects import arrivals, checkpoints, copies
from slicevault.archive.objects.mirror_state import required_stores
from slicevault.archive.objects.stored_files import original_named
from slicevault.archive.objects.tombstones import write_tombstone
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import CatalogError, Connection, conflicts, garbage, instances
from slicevault.catalog.instances import Instance
from slicevault.catalog.removal import remove_instances
from slicevault.storage.tombstones import Tombstone


@dataclass(frozen=True)
class Deleted:
    studies: list[str]  # Study Instance UIDs, whether all of each goes or a part
    series: int
    instances: int
    bytes: int


def delete_instances(
    archive: Archive, actor: Actor, choose: Callable[[Connection], list[Instance]], dry_run: bool = False
) -> Deleted:
    if not dry_run:
        keep_up(archive)  # What is in storage and not in the catalog would come back.
    with archive.catalog.read() if dry_run else archive.catalog.write() as connection:
        found = choose(connection)
        if not found:
            raise NotFoundError("The archive holds nothing under that identifier.")
        study_uids = sorted({instance.study_instance_uid for instance in found})
        if not dry_run:
            rivals = conflicts.with_any_uid(connection, _uids_of(found))
            remove_instances(connection, found)
            for conflict in rivals:
                conflicts.discard(connection, conflict)
            for study in study_uids:
                count = sum(each.study_instance_uid == study for each in found)
                audit_log.add(connection, actor, "delete", study, count)
            tombstone = _end_arrivals(archive, connection, [*found, *rivals], staying=[])
    if not dry_run:
        _clear_up(archive, found, tombstone)
    series = {(instance.study_instance_uid, instance.series_instance_uid) for instance in found}
    return Deleted(study_uids, len(series), len(found), sum(instance.size for instance in found))


def find_conflict(archive: Archive, conflict_id: int) -> Instance:
    with archive.catalog.read() as connection:
        if found := conflicts.get(connection, conflict_id):
            return found
    raise NotFoundError(f"There is no conflict {conflict_id}.")


def resolve_conflict(archive: Archive, actor: Actor, conflict_id: int, keep_held: bool) -> None:
    """One of the two objects is deleted: the one that came second or, with `keep_held`, the one that came first."""
    keep_up(archive)
    held = find_conflict(archive, conflict_id)
    if keep_held:
        read_instance.check(archive, held)
        with read_instance.open_instance(archive, held) as file:
            header, identity = examine(file)
    with archive.catalog.write() as connection:
        if not conflicts.get(connection, conflict_id):
            raise NotFoundError(f"There is no conflict {conflict_id}.")
        if keep_held:
            conflicts.remove(connection, held)
            gone = [first] if (first := instances.by_uid(connection, held.sop_instance_uid)) else []
            remove_instances(connection, gone)
            CatalogEntry(header, identity).add(connection, held.location)
        else:
            conflicts.discard(connection, held)
            gone = [held]
        subject = f"kept the {'second' if keep_held else 'first'} object with UID {held.sop_instance_uid}"
        audit_log.add(connection, actor, "delete", subject, len(gone))
        instance, rivals = arrivals.listed_like(connection, held)
        tombstone = _end_arrivals(archive, connection, gone, staying=[*filter(None, [instance]), *rivals])
    _clear_up(archive, gone, tombstone)


def _uids_of(found: Iterable[Instance]) -> set[str]:
    return {uid for each in found for uid in (each.sop_instance_uid, each.received_uid)}


def _end_arrivals(archive: Archive, connection: Connection, gone: list[Instance], staying: list[Instance]) -> str:
    """The tombstone also names earlier and repeated arrivals of what goes, since copies of them may remain."""
    uids = _uids_of(gone)
    repeats = [
        original_named(each.object_key, each.sop_instance_uid)
        for each in garbage.every(connection)
        if each.sop_instance_uid and each.sop_instance_uid in uids
    ]
    ended = {*map(arrivals.arrival_of, (*gone, *repeats)), *arrivals.replaced_arrivals(connection, uids)}
    ended -= set(map(arrivals.arrival_of, staying))
    garbage.resume_all(connection)
    checkpoints.add_checkpoint(archive, connection)
    return write_tombstone(archive, connection, Tombstone(version=2, ended=tuple(sorted(ended))))


def _clear_up(archive: Archive, gone: list[Instance], tombstone_key: str) -> None:
    archive.forget_cached(*(instance.object_key for instance in gone))
    with contextlib.suppress(OSError, CatalogError):  # The deletion is durable, and the sweep will finish this.
        checkpoints.tidy_marks(archive)
        if archive.mirror:
            copies.secure(archive, tombstone_key, None, required_stores(archive))
        collect_garbage(archive)
