"""Checks sets against their checksums: the scheduled scrub, and `slicevault verify`."""

import logging
import time

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import read_instance
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import clocks, conflicts, instances, jobs, packs, sets
from slicevault.catalog.instances import Instance
from slicevault.catalog.sets import SetRow
from slicevault.catalog.totals import totals
from slicevault.storage.objects import ObjectMissingError
from slicevault.storage.pack.format import PackError

log = logging.getLogger(__name__)

_SCRUB, _SCRUB_TURN_SECONDS = "scrub", 2
_LEAST_SCRUB_BYTES = 1 << 18  # what a small pack counts as, for its seeks


def verify_set(archive: Archive, set_id: int, decode: bool) -> list[str]:
    """Records and returns what is wrong. Pixels are decoded if `decode` is set, or if a stored byte has changed."""
    while True:
        with archive.catalog.read() as connection:
            row, members = sets.get(connection, set_id), instances.in_sets(connection, [set_id])
        if row is None:
            return []
        flaw = _flaw_in(archive, row.pack_key) if row.pack_key else None
        damage = _damage_among(archive, members) if decode or flaw else {}
        with archive.catalog.write() as connection:
            if not packs.record_check(connection, row, flaw, {each: damage.get(each) for each in members}):
                continue  # It was packed or changed meanwhile, so what we saw may not be damage.
            if flaw and not damage:  # Parity has saved it this time. A new pack has all its parity again.
                jobs.add(connection, jobs.REPAIR, set_id)
        outlook = "" if damage else " Its parity saved every instance, and a worker will write it anew."
        problems = [f"Set {set_id} ({row.pack_key}): {flaw}{outlook}"] if flaw else []
        return problems + [f"Instance {each.sop_instance_uid} is damaged. {cause}" for each, cause in damage.items()]


def scrub(archive: Archive) -> None:
    """Checks the packs that have gone longest unchecked, as many as the rate allows in one turn."""
    settings = archive.settings
    checked_before = time.time() - settings.scrub_days * 86400

    def next_set() -> SetRow | None:
        with archive.catalog.read() as connection:
            return packs.longest_unchecked(connection, checked_before)

    if next_set() is None or not clocks.take_turn(archive.catalog, _SCRUB, _SCRUB_TURN_SECONDS):
        return
    started, seconds = time.time(), 0.0
    while seconds < _SCRUB_TURN_SECONDS and (row := next_set()):
        for problem in verify_set(archive, row.id, decode=False):
            log.error("%s", problem)
        seconds += max(row.stored_bytes, _LEAST_SCRUB_BYTES) / (settings.scrub_megabytes_per_second * 2**20)
    with archive.catalog.write() as connection:
        clocks.put(connection, _SCRUB, started + seconds)


def verify_all(archive: Archive, progress: Progress) -> Tally:
    """Rebuilds every file, and compares its SHA-256."""
    with archive.catalog.read() as connection:
        total, held = totals(connection).original_bytes, conflicts.every(connection)
    tally, last = Tally(), 0
    while True:
        with archive.catalog.read() as connection:
            row = sets.following(connection, last)
        if row is None:
            break
        last = row.id
        tally.problems += verify_set(archive, row.id, decode=True)
        tally.files += row.instance_count
        tally.original_bytes += row.original_bytes
        tally.stored_bytes += row.stored_bytes
        progress(tally.original_bytes, max(total, tally.original_bytes))
    for each, cause in _damage_among(archive, held).items():
        tally.problems.append(f"The object held apart as {each.sop_instance_uid} is damaged. {cause}")
    return tally


def _flaw_in(archive: Archive, pack_key: str) -> str | None:
    archive.cache.discard_where(lambda key: key[0] == pack_key)  # It is storage that is being checked.
    try:
        flaws = archive.pack(pack_key).flaws()
    except (PackError, ObjectMissingError) as error:
        return str(error)
    return f"The pack is damaged: {'; '.join(flaws)}." if flaws else None


def _damage_among(archive: Archive, members: list[Instance]) -> dict[Instance, str]:
    damage = {}
    for instance in members:
        try:
            read_instance.check(archive, instance, "pack")
        except DamageError as error:
            damage[instance] = error.cause
    return damage
