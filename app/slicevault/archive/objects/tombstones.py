"""Writes tombstones, and makes the catalog follow those that it finds in storage."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from slicevault.archive.handle import Archive
from slicevault.archive.objects import arrivals, checkpoints, copies
from slicevault.archive.objects.decisions import erase_unneeded
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError, original_named
from slicevault.catalog import Connection, conflicts, garbage, instances, locks, tombstones
from slicevault.catalog.instances import Instance
from slicevault.catalog.removal import remove_for_good
from slicevault.storage.objects import TOMBSTONES, ObjectMissingError, ObjectStore
from slicevault.storage.owned import OwnedStore
from slicevault.storage.tombstones import Tombstone, TombstoneError, text_digest


@dataclass
class Applied:
    deleted: int = 0  # instances that the catalog still listed
    problems: list[str] = field(default_factory=list)


def write_tombstone(archive: Archive, connection: Connection, tombstone: Tombstone) -> str:
    """It is in storage before the transaction commits, so no catalog knows of a deletion that storage does not."""
    key, content = tombstone.to_object()
    archive.put_bytes(archive.store, key, content)
    tombstones.add(connection, key, content, tombstone.entries())
    tombstones.mark_applied(connection, key)
    return key


def end_arrivals(
    archive: Archive, connection: Connection, gone: Sequence[Instance], admitted: Sequence[Instance] = ()
) -> str:
    """For instances and conflicts whose rows have just been removed, and conflicts that have taken their places.

    The tombstone also names earlier and repeated arrivals of what goes, since copies of them may remain.
    """
    uids = {uid for each in gone for uid in (each.sop_instance_uid, each.received_uid)}
    repeats = [
        original_named(each.object_key, each.sop_instance_uid)
        for each in garbage.every(connection)
        if each.sop_instance_uid and each.sop_instance_uid in uids
    ]
    ended = {*map(arrivals.arrival_of, (*gone, *repeats)), *arrivals.replaced_arrivals(connection, uids)}
    staying = conflicts.with_any_uid(connection, uids)
    if admitted or any(not each.set_id for each in gone):
        staying += filter(None, (instances.by_uid(connection, uid) for uid in uids))
    ended -= set(map(arrivals.arrival_of, staying))
    ended.update(
        map(text_digest, erase_unneeded(connection, {each.study_instance_uid for each in gone if each.set_id}))
    )
    garbage.resume_all(connection)
    checkpoints.add_checkpoint(archive, connection)
    keys = tuple(text_digest(each.object_key) for each in admitted)
    return write_tombstone(archive, connection, Tombstone(version=2, ended=tuple(sorted(ended)), admitted=keys))


def read_tombstone(files: StoredFiles, key: str) -> tuple[Tombstone, bytes]:
    """Raises ObjectMissingError or UnreadableError."""

    def read(store: ObjectStore) -> tuple[Tombstone, bytes]:
        content = store.read(key, 0, store.size(key))
        try:
            return Tombstone.parse(key, content), content
        except TombstoneError as error:
            raise UnreadableError(error) from None

    return files.first(read)


def apply_tombstones(
    archive: Archive, stores: Sequence[OwnedStore], among: Iterable[str] | None = None, with_unapplied: bool = True
) -> Applied:
    """Those that the catalog has not applied, by default of all in storage. If any deletes, all instances are seen.

    `with_unapplied` adds those that the catalog knows of and has yet to apply, whether storage has them or not.
    """
    files, applied = StoredFiles(archive, stores), Applied()
    with archive.catalog.read() as connection:
        own = tombstones.unapplied(connection)
    new = set(own if with_unapplied else ())
    keys = (info.key for store in stores for info in store.list(TOMBSTONES)) if among is None else iter(among)
    while some := set(itertools.islice(keys, 1000)):
        with archive.catalog.read() as connection:
            new |= some - tombstones.applied_among(connection, some)

    read, digests = [], set[str]()
    for key in sorted(new):
        copies.check_and_mend(archive, key, stores)
        archive.store.sync(key)
        if tombstone := _index(archive, files, key, applied.problems):
            read.append(key)
            digests.update(tombstone.ended, tombstone.digests)
    if digests:
        for batch in instances.in_batches(archive.catalog):
            applied.deleted += _end(archive, files, _among(batch, digests), own)
        with archive.catalog.read() as connection:
            rivals = conflicts.every(connection)
        _end(archive, files, _among(rivals, digests), own)
    for key in read:
        with archive.catalog.write(locks.UPKEEP) as connection:
            tombstones.mark_applied(connection, key)
    return applied


def _index(archive: Archive, files: StoredFiles, key: str, problems: list[str]) -> Tombstone | None:
    try:
        tombstone, content = read_tombstone(files, key)
    except ObjectMissingError:
        with archive.catalog.write(locks.UPKEEP) as connection:
            tombstones.forget(connection, key)
    except UnreadableError as error:
        problems.append(f"{key} is unreadable, so what it says was deleted may be back. {error}")
        with archive.catalog.write(locks.UPKEEP) as connection:
            tombstones.add_unreadable(connection, key)
    else:
        with archive.catalog.write(locks.UPKEEP) as connection:
            tombstones.add(connection, key, content, tombstone.entries())
        return tombstone
    return None


def _among(listed: Iterable[Instance], digests: set[str]) -> list[Instance]:
    return [each for each in listed if not digests.isdisjoint(arrivals.digests_of(each))]


def _end(archive: Archive, files: StoredFiles, suspects: list[Instance], own: set[str]) -> int:
    """`own` is the tombstones that this catalog wrote."""
    if not suspects:
        return 0
    with archive.catalog.write() as connection:
        current = [each for suspect in suspects for each in _as_listed_now(connection, suspect)]
        ended, spared = list[Instance](), list[Instance]()
        for each, (key, (kind, _, _)) in arrivals.endings(connection, current).items():
            # Version 1 went by the clock, and so may cover an image that was sent again after its deletion.
            is_dead = kind == "ended" or (key not in own and not files.has(each.object_key))
            (ended if is_dead else spared).append(each)
        if spared:
            write_tombstone(archive, connection, Tombstone(version=2, spared=tuple(map(arrivals.arrival_of, spared))))
        gone = [each for each in ended if each.set_id]
        remove_for_good(connection, gone)
        for conflict in (each for each in ended if not each.set_id):
            conflicts.discard(connection, conflict)
        for conflict in conflicts.with_any_uid(connection, {each.received_uid for each in gone}):
            conflicts.remove(connection, conflict)  # If it is the one that the admin kept, it is taken in anew.
    return len(gone)


def _as_listed_now(connection: Connection, file: Instance) -> list[Instance]:
    instance, rivals = arrivals.listed_like(connection, file)
    same_kind = [instance] if file.set_id else rivals
    return [each for each in same_kind if each and each.id == file.id]
