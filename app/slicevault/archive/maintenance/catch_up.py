"""Brings the catalog up to date with storage, while the archive serves."""

import itertools
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from slicevault.archive.handle import Archive
from slicevault.archive.ingest import duplicates
from slicevault.archive.maintenance.older_instances import ALL, describe_study
from slicevault.archive.maintenance.orphan_objects import take_in, unlist_replaced
from slicevault.archive.objects import arrivals, checkpoints
from slicevault.archive.objects.decisions import apply_decisions
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.objects.tombstones import apply_tombstones
from slicevault.archive.tally import Progress
from slicevault.catalog import changes, clocks, conflicts, facts, garbage, instances, locks, packs
from slicevault.catalog import checkpoints as known_checkpoints
from slicevault.catalog.facts import Fact
from slicevault.storage.objects import ORIGINALS, PACKS, OriginalKey
from slicevault.storage.owned import OwnedStore

log = logging.getLogger(__name__)

_BATCH = 1000


@dataclass
class Found:
    instances: int = 0  # that the catalog lacked, or listed in an object that has gone
    deletions: int = 0
    decisions: int = 0  # studies that it lacked a correction of
    problems: list[str] = field(default_factory=list)


# How a rebuild lists the packs and the originals.
Relist = Callable[[Sequence[OwnedStore], Found], None]


def _silently(done: int, total: int) -> None:
    pass


def keep_up(archive: Archive, progress: Progress = _silently) -> Found:
    """Cheap while the catalog is current. The newest images have no checkpoint after them, so originals are listed."""
    if checkpoints.is_behind(archive):
        return catch_up(archive, progress)
    found = Found()
    take_in_each(archive, orphan_originals(archive, [archive.store]), found, progress)
    note_recovery(archive, found)
    return found


def catch_up(archive: Archive, progress: Progress = _silently, relist: Relist | None = None) -> Found:
    """Compares all of storage with the catalog."""
    with archive.catalog.unbroken():
        return _compare(archive, progress, relist)


def _compare(archive: Archive, progress: Progress, relist: Relist | None) -> Found:
    is_rebuilding = relist is not None
    marked, is_behind = archive.store.marks().checkpoints, checkpoints.is_behind(archive)
    with archive.catalog.read() as connection:
        if not is_rebuilding and clocks.get(connection, clocks.NEEDS_REBUILD) is not None:
            raise checkpoints.BehindError
        # Storage has gone back, as when it is restored from a backup, so any pack may be missing.
        is_store_older = is_behind and len(known_checkpoints.known(connection, marked)) == len(marked)
    if is_behind and not is_rebuilding:
        log.warning("The catalog is behind storage, as after a restore or a failover. Catching up.")
    stores = reachable_stores(archive)
    applied = apply_tombstones(archive, stores)
    found = Found(deletions=applied.deleted, problems=applied.problems)
    corrected, unread = apply_decisions(archive, stores)
    found.problems += unread
    found.decisions = len(corrected)
    with archive.catalog.read() as connection:
        rivals = conflicts.every(connection)
    for rival in rivals:
        unlist_replaced(archive, StoredFiles(archive, stores), rival)
    if relist:
        relist(stores, found)
    else:
        orphan_packs = dict.fromkeys(_orphan_packs(archive, stores, is_behind, progress))
        take_in_each(archive, list(orphan_packs), found, progress)
        take_in_each(archive, orphan_originals(archive, stores, is_behind), found, progress)
    for study in corrected:
        describe_study(archive, study)
    with archive.catalog.write(locks.UPKEEP) as connection:
        if is_behind:
            checkpoints.declare_caught_up(archive, connection, marked)
        if is_rebuilding:
            clocks.clear(connection, clocks.NEEDS_REBUILD)
            facts.put(connection, Fact.REBUILD, None)
            facts.put(connection, Fact.DESCRIBED, ALL)
            changes.start_anew(connection)
        packs.request_checks(connection, only_damaged=not is_store_older)
    checkpoints.tidy_marks(archive)
    if not is_rebuilding:
        note_recovery(archive, found)
    return found


def note_recovery(archive: Archive, found: Found) -> None:
    """For the dashboard and the metrics."""
    if found.instances or found.deletions or found.decisions:
        log.warning(
            "From storage, the catalog got back %d instances and %d deletions.", found.instances, found.deletions
        )
        with archive.catalog.write(locks.UPKEEP) as connection:
            before = facts.get(connection, Fact.RECOVERIES) or {"count": 0, "instances": 0}
            last = {"at": time.time(), "instances": found.instances, "deletions": found.deletions}
            counts = {"count": before["count"] + 1, "instances": before["instances"] + found.instances}
            facts.put(connection, Fact.RECOVERIES, {**counts, "last": last})


def take_in_each(archive: Archive, keys: Sequence[str], found: Found, progress: Progress = _silently) -> None:
    stores = reachable_stores(archive) if keys else []
    for done, key in enumerate(keys):
        taken = take_in(archive, key, stores)
        found.instances += taken.listed
        if taken.problem:
            found.problems.append(taken.problem)
        progress(done + 1, len(keys))


def _orphan_packs(
    archive: Archive, stores: Sequence[OwnedStore], with_garbage: bool, progress: Progress
) -> Iterator[str]:
    """What a catalog that is behind calls garbage may be the only copy by now."""
    keys = (info.key for store in stores for info in store.list(PACKS))
    while batch := list(itertools.islice(keys, _BATCH)):
        with archive.catalog.read() as connection:
            unused = sorted(set(batch) - packs.in_use_among(connection, batch))
            orphans = [key for key in unused if with_garbage or garbage.get(connection, key) is None]
        yield from orphans
        progress(0, 0)


def orphan_originals(archive: Archive, stores: Sequence[OwnedStore], with_garbage: bool = False) -> list[str]:
    """An original is in storage a moment before its row is, so those that have none are given that moment."""
    keys = {info.key for store in stores for info in store.list(ORIGINALS)}
    deadline, pause, files = time.monotonic() + duplicates.ORPHAN_SECONDS, 0.02, StoredFiles(archive, stores)
    while keys:
        with archive.catalog.read() as connection:
            keys -= instances.unpacked(connection).keys()
            keys -= {each.object_key for each in conflicts.every(connection)}
            keys -= {each.object_key for each in (() if with_garbage else garbage.every(connection))}
        if not keys or time.monotonic() >= deadline:
            break
        time.sleep(pause := 2 * pause)
        if len(keys) < _BATCH:
            keys = set(filter(files.has, keys))
    with archive.catalog.read() as connection:
        admitted = {key for key in keys if ".vs" in key and arrivals.was_admitted(connection, key)}
    return sorted(_rivals_first(keys), key=lambda key: ".vs" in key and key not in admitted)


def _rivals_first(keys: set[str]) -> list[str]:
    """A conflict comes after the arrival that had its UID first."""
    parsed = {key: OriginalKey.parse(key) or OriginalKey(b"", 0, "") for key in keys}
    rivals = {each.token: each.rival for each in parsed.values() if each.rival is not None}

    def depth(token: str) -> int:
        chain = {token}
        while token in rivals and (token := rivals[token]) not in chain:
            chain.add(token)
        return len(chain)

    return sorted(keys, key=lambda key: (depth(parsed[key].token), parsed[key].received, key))
