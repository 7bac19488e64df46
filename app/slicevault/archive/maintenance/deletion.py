"""Deletes instances, and resolves conflicts. No request finds a deleted instance, and its bytes soon leave storage."""

import contextlib
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.ingest.upload import examine
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import CatalogError, Connection, conflicts, garbage, instances
from slicevault.catalog.instances import Instance
from slicevault.catalog.removal import remove_instances
from slicevault.storage.objects import milliseconds
from slicevault.storage.tombstones import new_tombstone, uid_digest


@dataclass(frozen=True)
class Deleted:
    studies: list[str]  # Study Instance UIDs, whether all of each goes or a part
    series: int
    instances: int
    bytes: int


def delete_instances(
    archive: Archive, actor: Actor, choose: Callable[[Connection], list[Instance]], dry_run: bool = False
) -> Deleted:
    with archive.catalog.read() if dry_run else archive.catalog.write() as connection:
        found = choose(connection)
        if not found:
            raise NotFoundError("The archive holds nothing under that identifier.")
        study_uids = sorted({instance.study_instance_uid for instance in found})
        if not dry_run:
            uids = {uid for instance in found for uid in (instance.sop_instance_uid, instance.source_uid) if uid}
            remove_instances(connection, found)
            for conflict in conflicts.with_any_uid(connection, uids):
                conflicts.discard(connection, conflict)
            _add_tombstone(connection, map(uid_digest, uids), max(instance.received_at for instance in found))
            for study in study_uids:
                count = sum(each.study_instance_uid == study for each in found)
                audit_log.add(connection, actor, "delete", study, count)
    if not dry_run:
        _clear_up(archive, found)
    series = {(instance.study_instance_uid, instance.series_instance_uid) for instance in found}
    return Deleted(study_uids, len(series), len(found), sum(instance.size for instance in found))


def find_conflict(archive: Archive, conflict_id: int) -> Instance:
    with archive.catalog.read() as connection:
        if found := conflicts.get(connection, conflict_id):
            return found
    raise NotFoundError(f"There is no conflict {conflict_id}.")


def resolve_conflict(archive: Archive, actor: Actor, conflict_id: int, keep_held: bool) -> None:
    """One of the two objects is deleted: the one that came second or, with `keep_held`, the one that came first."""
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
            location = {name: getattr(held, name) for name in ("object_key", "size", "sha256", "received_at")}
            CatalogEntry(header, identity).add(connection, location)
        else:
            conflicts.discard(connection, held)
            gone = [held]
        _add_tombstone(connection, (each.sha256.hex() for each in gone), held.received_at)
        subject = f"kept the {'second' if keep_held else 'first'} object with UID {held.sop_instance_uid}"
        audit_log.add(connection, actor, "delete", subject, len(gone))
    _clear_up(archive, gone)


def _add_tombstone(connection: Connection, digests: Iterable[str], last_received: float) -> None:
    """The arrival counts as well as our clock, since another host's may be ahead."""
    garbage.add_tombstone(connection, *new_tombstone(digests, milliseconds(max(time.time(), last_received))))


def _clear_up(archive: Archive, gone: list[Instance]) -> None:
    keys = {instance.object_key for instance in gone}
    archive.cache.discard_where(lambda key: key[0] in keys)
    with contextlib.suppress(OSError, CatalogError):  # The deletion has committed, and the sweep will finish this.
        collect_garbage(archive)
