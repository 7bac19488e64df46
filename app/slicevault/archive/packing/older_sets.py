"""Packs the sets of an earlier release anew, one at a time, whenever no other job is waiting."""

import dataclasses
import time
from dataclasses import dataclass

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.handle import Archive
from slicevault.catalog import Connection, facts, jobs, locks, packs
from slicevault.catalog.facts import Fact


@dataclass
class Repacking:
    """The present run, or the last."""

    is_running: bool = False
    started_at: float | None = None
    sets_done: int = 0
    bytes_before: int = 0  # that those sets took
    bytes_after: int = 0
    sets_left: int = 0  # of an earlier release. After a whole run, these are the damaged ones and those that failed.
    last_set: int = 0  # that has been given a job


def state(archive: Archive) -> Repacking:
    with archive.catalog.read() as connection:
        run = _get(connection)
        return run if run.is_running else dataclasses.replace(run, sets_left=packs.count_older(connection))


def start(archive: Archive, actor: Actor) -> None:
    """A run that is under way goes on."""
    with archive.catalog.write(locks.UPKEEP) as connection:
        if not _get(connection).is_running:
            _put(
                connection, Repacking(is_running=True, started_at=time.time(), sets_left=packs.count_older(connection))
            )
            audit_log.add(connection, actor, "change", "started to pack older sets anew")


def stop(archive: Archive, actor: Actor) -> None:
    """A set that has its job already is finished."""
    with archive.catalog.write(locks.UPKEEP) as connection:
        if (run := _get(connection)).is_running:
            _put(connection, dataclasses.replace(run, is_running=False))
            audit_log.add(connection, actor, "change", "stopped packing older sets anew")


def queue_next(archive: Archive, behind_others: bool = True) -> None:
    def is_turn(connection: Connection) -> bool:
        if not _get(connection).is_running:
            return False
        return not (jobs.any_waiting(connection) if behind_others else jobs.under_way(connection, jobs.REPACK))

    with archive.catalog.read() as connection:  # An idle archive does not write.
        if not is_turn(connection):
            return
    with archive.catalog.write(locks.UPKEEP) as connection:
        if not is_turn(connection):
            return
        run = _get(connection)
        if (set_id := packs.next_older(connection, run.last_set)) is not None:
            jobs.add(connection, jobs.REPACK, set_id)
            _put(connection, dataclasses.replace(run, last_set=set_id))
        elif not jobs.under_way(connection, jobs.REPACK):
            _put(connection, dataclasses.replace(run, is_running=False))


def count_done(connection: Connection, sets: int, bytes_before: int, bytes_after: int) -> None:
    run = _get(connection)
    run.sets_done, run.sets_left = run.sets_done + sets, max(0, run.sets_left - sets)
    run.bytes_before += bytes_before
    run.bytes_after += bytes_after
    _put(connection, run)


def _get(connection: Connection) -> Repacking:
    return Repacking(**(facts.get(connection, Fact.REPACKING) or {}))


def _put(connection: Connection, run: Repacking) -> None:
    facts.put(connection, Fact.REPACKING, dataclasses.asdict(run))
