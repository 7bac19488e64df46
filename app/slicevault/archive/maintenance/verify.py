"""Checks what is stored against its checksums, and mends it: the scheduled scrub, and `slicevault verify`."""

import functools
import logging
import time
from collections.abc import Iterable, Iterator, Sequence

from slicevault.archive.errors import DamageError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance import rounds
from slicevault.archive.maintenance.catch_up import catch_up
from slicevault.archive.maintenance.counting import recount
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.objects import checkpoints, copies
from slicevault.archive.objects.mirror_state import MirrorDownError, outage_noted, reachable_stores
from slicevault.archive.retrieval import read_instance
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import (
    clocks,
    conflicts,
    facts,
    garbage,
    instances,
    jobs,
    locks,
    packs,
    records,
    sets,
    tombstones,
)
from slicevault.catalog.facts import Fact
from slicevault.catalog.instances import Instance
from slicevault.catalog.sets import SetRow
from slicevault.catalog.totals import totals
from slicevault.storage.objects import RECORDS
from slicevault.storage.owned import OwnedStore

log = logging.getLogger(__name__)

_SCRUB, _SCRUB_TURN_SECONDS = "scrub", 2
_REST_BATCH = 50  # objects
_LEAST_SCRUB_BYTES = 1 << 18  # what a small pack counts as, for its seeks


def verify_set(archive: Archive, set_id: int, decode: bool, stores: Sequence[OwnedStore] = ()) -> list[str]:
    """Records and returns what is wrong. Pixels are decoded if `decode` is set, or if an object cannot be mended."""
    stores = stores or reachable_stores(archive)
    while True:
        with archive.catalog.read() as connection:
            row, members = sets.get(connection, set_id), instances.in_sets(connection, [set_id])
        if row is None:
            return []
        if row.pack_key:
            problems, flaw = _check_object(archive, row.pack_key, None, stores, is_mirrored=row.mirrored)
        else:
            checked = [_check_object(archive, each.object_key, each.sop_instance_uid, stores) for each in members]
            problems, flaw = [problem for found, _ in checked for problem in found], None
        damage = _damage_among(archive, members) if decode or flaw else {}
        if damage and checkpoints.is_behind(archive):  # They may be safe in an object that the catalog lacks.
            raise checkpoints.BehindError
        with archive.catalog.write(locks.UPKEEP) as connection:
            if not packs.record_check(connection, row, flaw, {each: damage.get(each) for each in members}):
                continue  # It was packed or changed meanwhile, so what we saw may not be damage.
            if flaw and not damage:  # No copy is whole, but between them they have every instance.
                jobs.add(connection, jobs.REPAIR, set_id)
        problems = [f"Set {set_id}: {problem}" for problem in problems]
        return problems + [f"Instance {each.sop_instance_uid} is damaged. {cause}" for each, cause in damage.items()]


def scrub(archive: Archive) -> None:
    """Checks the packs that have gone longest unchecked, as many as the rate allows in one turn."""
    settings = archive.settings
    checked_before = time.time() - settings.scrub_days * 86400

    def next_set() -> SetRow | None:
        with archive.catalog.read() as connection:
            return packs.longest_unchecked(connection, max(checked_before, 1))

    the_rest: list[rounds.Stage] = [_scrub_conflicts]
    the_rest += [functools.partial(_scrub_records, kind) for kind in (records.TOMBSTONES, records.DECISIONS)]
    rounds.advance(archive, Fact.SCRUB_THE_REST, settings.scrub_days * 86400, the_rest, _REST_BATCH)
    if next_set() is None or not clocks.take_turn(archive.catalog, _SCRUB, _SCRUB_TURN_SECONDS):
        return
    started, seconds, stores = time.time(), 0.0, reachable_stores(archive)
    while seconds < _SCRUB_TURN_SECONDS and (row := next_set()):
        for problem in verify_set(archive, row.id, decode=False, stores=stores):
            log.error("%s", problem)
        seconds += max(row.stored_bytes, _LEAST_SCRUB_BYTES) / (settings.scrub_megabytes_per_second * 2**20)
    with archive.catalog.write(f"clock {_SCRUB}") as connection:
        clocks.put(connection, _SCRUB, started + seconds)


def verify_all(archive: Archive, progress: Progress) -> Tally:
    """Compares storage with the catalog, then rebuilds every file and compares its SHA-256."""
    tally, last, stores = Tally(), 0, reachable_stores(archive)
    found = catch_up(archive)
    if wrong := recount(archive):
        tally.notes.append(f"The catalog's counters were wrong, and have been put right: {', '.join(wrong)}.")
    if found.instances or found.deletions:
        tally.notes.append(
            f"The catalog was behind storage by {found.instances} instances and {found.deletions} deletions."
        )
    with archive.catalog.write(locks.UPKEEP) as connection:
        total, has_mirror = totals(connection).original_bytes, facts.get(connection, Fact.MIRROR)
        postponed = garbage.problems(connection)
        garbage.resume_all(connection)
    while True:
        with archive.catalog.read() as connection:
            row = sets.following(connection, last)
        if row is None:
            break
        last = row.id
        tally.problems += verify_set(archive, row.id, decode=True, stores=stores)
        tally.files += row.instance_count
        tally.original_bytes += row.original_bytes
        tally.stored_bytes += row.stored_bytes
        progress(tally.original_bytes, max(total, tally.original_bytes))
    tally.problems += _check_the_rest(archive, stores)
    collect_garbage(archive)
    _postpone_again(archive, postponed)
    with_causes = {each.split()[0]: each for each in found.problems if each.startswith(RECORDS)}  # by key
    tally.problems += [with_causes.get(each.split()[0], each) for each in unreadable_objects(archive)]
    if archive.mirror and len(stores) + len(reachable_stores(archive)) < 4:
        tally.problems.append("The mirror is out of reach, and was not checked.")
    elif has_mirror and not archive.mirror:
        tally.notes.append("The archive has a mirror, which was not checked. Give its settings with --config.")
    return tally


def unreadable_objects(archive: Archive) -> list[str]:
    with archive.catalog.read() as connection:
        kept, unread = garbage.problems(connection), tombstones.unapplied(connection)
    return [
        *(f"{key} is not in use, and was left where it is. {problem}" for key, problem in sorted(kept.items())),
        *(f"{key} is unreadable, so what it says was deleted may be back." for key in sorted(unread)),
    ]


def _postpone_again(archive: Archive, postponed: dict[str, str]) -> None:
    """Those that could not be tried again, as while the mirror is down. Their problems would otherwise go unnamed."""
    with archive.catalog.write(locks.UPKEEP) as connection:
        for key in postponed.keys() - garbage.problems(connection).keys():
            garbage.postpone(connection, key, postponed[key])


def _check_the_rest(archive: Archive, stores: Sequence[OwnedStore]) -> Iterator[str]:
    """The objects that are in no set: conflicts, tombstones and decisions."""
    with archive.catalog.read() as connection:
        rivals = conflicts.every(connection)
    yield from _check_conflicts(archive, rivals, stores)
    yield from _check_records(archive, records.every_key(archive.catalog), stores)


def _scrub_conflicts(archive: Archive, after: str, most: int) -> list[str]:
    with archive.catalog.read() as connection:
        rivals = conflicts.following(connection, int(after or 0), most)
    for problem in _check_conflicts(archive, rivals, reachable_stores(archive)):
        log.error("%s", problem)
    return [str(each.id) for each in rivals]


def _scrub_records(table: records.Kind, archive: Archive, after: str, most: int) -> list[str]:
    with archive.catalog.read() as connection:
        keys = records.keys_after(connection, table, after, most)
    for problem in _check_records(archive, keys, reachable_stores(archive)):
        log.error("%s", problem)
    return keys


def _check_conflicts(archive: Archive, rivals: Iterable[Instance], stores: Sequence[OwnedStore]) -> Iterator[str]:
    for each in rivals:
        problems, _ = _check_object(archive, each.object_key, each.sop_instance_uid, stores)
        with archive.catalog.read() as connection:
            if conflicts.get(connection, each.id):
                yield from (f"The conflict with UID {each.sop_instance_uid}: {problem}" for problem in problems)


def _check_records(archive: Archive, keys: Iterable[str], stores: Sequence[OwnedStore]) -> Iterator[str]:
    for key in keys:
        yield from _check_object(archive, key, None, stores)[0]


def _check_object(
    archive: Archive, key: str, uid: str | None, stores: Sequence[OwnedStore], is_mirrored: bool = False
) -> tuple[list[str], str | None]:
    """A sentence for each bad copy, and what is still wrong with the main store's."""
    archive.forget_cached(key)  # It is storage that is being checked.
    try:
        with outage_noted(archive):
            condition = copies.secure(archive, key, uid, stores)
    except MirrorDownError as error:
        problems, flaw = _check_object(archive, key, uid, [archive.store]) if len(stores) > 1 else ([], None)
        return [*problems, f"{key} could not be checked in the mirror. {error}"], flaw
    problems = []
    for store, flaw in condition.found.items():
        if store is archive.store or is_mirrored or flaw != copies.MISSING:  # Otherwise it had yet to be copied.
            outlook = "" if store in condition.unmended else " It has been written anew, and nothing was lost."
            problems.append(f"{key}{' in the mirror' if store is archive.mirror else ''}: {flaw}{outlook}")
    return problems, condition.unmended.get(archive.store)


def _damage_among(archive: Archive, members: list[Instance]) -> dict[Instance, str]:
    damage = {}
    for instance in members:
        try:
            read_instance.check(archive, instance, "pack")
        except DamageError as error:
            damage[instance] = error.cause
        except OSError as error:
            archive.store.check_reachable()
            damage[instance] = f"It cannot be read: {cause_of(error)}."
    return damage
