"""The daily comparison of all storage with a catalog that is not behind. It has the steps of a catch-up, in batches."""

import logging
from collections.abc import Sequence

from slicevault.archive.handle import Archive
from slicevault.archive.maintenance import rounds
from slicevault.archive.maintenance.catch_up import Found, note_recovery, orphan_originals, take_in_each
from slicevault.archive.maintenance.older_instances import describe_study
from slicevault.archive.maintenance.orphan_objects import unlist_replaced
from slicevault.archive.objects import checkpoints
from slicevault.archive.objects.decisions import apply_decisions
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.objects.tombstones import apply_tombstones
from slicevault.catalog import conflicts, garbage, locks, packs, records
from slicevault.catalog.facts import Fact
from slicevault.storage.objects import DECISIONS, PACKS, TOMBSTONES, keys_in_any
from slicevault.storage.owned import OwnedStore

log = logging.getLogger(__name__)

BATCH = 5000


def look_further(archive: Archive) -> None:
    """Tombstones come first, so that nothing which was deleted is taken in."""
    stages = (_tombstones, _listed_decisions, _stored_decisions, _conflicts, _packs, _originals)
    rounds.advance(archive, Fact.FULL_LOOK, 86400, stages, BATCH)


def _stores(archive: Archive) -> Sequence[OwnedStore]:
    if checkpoints.is_behind(archive):  # It may lack a tombstone that this round has already passed by.
        raise checkpoints.BehindError
    return reachable_stores(archive)


def _tombstones(archive: Archive, after: str, most: int) -> list[str]:
    keys = keys_in_any(stores := _stores(archive), TOMBSTONES, after, most)
    applied = apply_tombstones(archive, stores, keys, with_unapplied=not after)
    _report(archive, Found(deletions=applied.deleted, problems=applied.problems))
    return keys


def _listed_decisions(archive: Archive, after: str, most: int) -> list[str]:
    with archive.catalog.read() as connection:
        keys = records.keys_after(connection, records.DECISIONS, after, most)
    return _follow_decisions(archive, keys)


def _stored_decisions(archive: Archive, after: str, most: int) -> list[str]:
    return _follow_decisions(archive, keys_in_any(reachable_stores(archive), DECISIONS, after, most))


def _follow_decisions(archive: Archive, keys: list[str]) -> list[str]:
    if keys:
        corrected, problems = apply_decisions(archive, _stores(archive), keys)
        for study in corrected:
            describe_study(archive, study)
        _report(archive, Found(decisions=len(corrected), problems=problems))
    return keys


def _conflicts(archive: Archive, after: str, most: int) -> list[str]:
    with archive.catalog.read() as connection:
        rivals = conflicts.following(connection, int(after or 0), most)
    stores = _stores(archive) if rivals else []
    for rival in rivals:
        unlist_replaced(archive, StoredFiles(archive, stores), rival)
    return [str(each.id) for each in rivals]


def _packs(archive: Archive, after: str, most: int) -> list[str]:
    keys = keys_in_any(_stores(archive), PACKS, after, most)
    with archive.catalog.read() as connection:
        unused = sorted(set(keys) - packs.in_use_among(connection, keys))
        orphans = [key for key in unused if garbage.get(connection, key) is None]
    take_in_each(archive, orphans, found := Found())
    _report(archive, found)
    return keys


def _originals(archive: Archive, _after: str, _most: int) -> list[str]:
    """All at once, since their order matters. There are only as many as wait to be packed."""
    take_in_each(archive, orphan_originals(archive, _stores(archive)), found := Found())
    _report(archive, found)
    with archive.catalog.write(locks.UPKEEP) as connection:
        packs.request_checks(connection, only_damaged=True)
    return []


def _report(archive: Archive, found: Found) -> None:
    note_recovery(archive, found)
    for problem in found.problems:
        log.error("%s", problem)
