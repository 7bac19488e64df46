"""What a worker does each second: hands out the jobs that are due, and does the periodic work."""

import contextlib
import logging
import time
from collections.abc import Callable

from slicevault.archive.change_feed import tend_changes
from slicevault.archive.errors import StateError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.catch_up import catch_up, keep_up
from slicevault.archive.maintenance.counting import fold_counters
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.maintenance.mirroring import FULL_LOOK, tend_mirror
from slicevault.archive.maintenance.older_instances import describe_some
from slicevault.archive.maintenance.settle_conflicts import admit_waiting, drop_duplicates, examine_older_conflicts
from slicevault.archive.maintenance.verify import scrub
from slicevault.archive.monitoring.disk_usage import note_size
from slicevault.archive.monitoring.heartbeat import note_seen
from slicevault.archive.objects import checkpoints
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.removal import clear_finished_marks
from slicevault.archive.packing import older_sets
from slicevault.catalog import clock_steps, clocks, garbage, jobs, locks, sets

log = logging.getLogger(__name__)

_LOOK_SECONDS = 5
_CATCHING_UP = "catching up"  # a clock, so that one worker does it and the others wait


def sweep(archive: Archive, send: Callable[[int], object]) -> None:
    """`send` gives the broker a hint of a job."""
    note_seen(archive, "worker")
    archive.clear_incoming()
    if archive.is_time_for("look at storage", _LOOK_SECONDS):
        _look_at_storage(archive)
    _hand_out_jobs(archive, send)
    upkeep = (tend_mirror, describe_some, _settle_conflicts, collect_garbage, tend_changes, fold_counters)
    for work in (*upkeep, note_size, scrub, _hourly, _daily):
        try:
            work(archive)
        except checkpoints.BehindError:
            return
        except (OSError, StateError) as error:  # The other work may not need what has failed.
            log.warning("Periodic work will be tried again: %s", cause_of(error))


def _look_at_storage(archive: Archive) -> None:
    if checkpoints.is_behind(archive) and not clocks.take_turn(archive.catalog, _CATCHING_UP, 2 * _LOOK_SECONDS):
        return

    def stay_alive(*_: int) -> None:
        if archive.is_time_for(_CATCHING_UP, 1):
            note_seen(archive, "worker")
            with archive.catalog.write(f"clock {_CATCHING_UP}") as connection:
                clocks.put(connection, _CATCHING_UP, time.time() + 2 * _LOOK_SECONDS)

    started = time.monotonic()
    with contextlib.suppress(checkpoints.BehindError):  # It is being rebuilt.
        found = keep_up(archive, stay_alive)
        _report(found.problems)
        if not (found.instances or found.deletions):  # With a long backlog, listing it must not crowd out packing it.
            archive.next_turns["look at storage"] = started + max(_LOOK_SECONDS, 20 * (time.monotonic() - started))
    checkpoints.tidy_marks(archive)
    clear_finished_marks(archive.store)


def _hand_out_jobs(archive: Archive, send: Callable[[int], object]) -> None:
    """Closes quiet sets, and takes back jobs whose workers have died."""
    quiet_seconds = archive.settings.quiet_seconds
    with archive.catalog.read() as connection:
        has_new_work = sets.any_quiet(connection, quiet_seconds)
    if not has_new_work:
        older_sets.queue_next(archive)
    with archive.catalog.read() as connection:  # An idle archive does not write.
        needed = (
            has_new_work
            or jobs.abandoned(connection)
            or jobs.unsent(connection)
            or clock_steps.any_in_the_future(connection)
        )
    if needed:
        with archive.catalog.write(locks.UPKEEP) as connection:
            clock_steps.bring_back(connection)
            sets.close_quiet(connection, quiet_seconds)
            jobs.reclaim(connection)
            jobs.forget_old(connection)
            due = jobs.unsent(connection)
            jobs.mark_sent(connection, due)
        for job_id in due:
            send(job_id)


def _settle_conflicts(archive: Archive) -> None:
    if archive.is_time_for("settle conflicts", _LOOK_SECONDS):
        examine_older_conflicts(archive, seconds=2)
        admit_waiting(archive)
    if archive.is_time_for("compare conflicts", 60):
        drop_duplicates(archive, seconds=2)


def _hourly(archive: Archive) -> None:
    if clocks.take_turn(archive.catalog, "hourly", 3600):
        with archive.catalog.write(locks.UPKEEP) as connection:
            garbage.resume_all(connection)
        for store in reachable_stores(archive):
            store.clear_unfinished()


def _daily(archive: Archive) -> None:
    if clocks.take_turn(archive.catalog, FULL_LOOK, 86400):
        try:
            _report(catch_up(archive, lambda *_: note_seen(archive, "worker")).problems)
        except OSError:
            with archive.catalog.write(f"clock {FULL_LOOK}") as connection:
                clocks.put(connection, FULL_LOOK, time.time() + 60)
            raise


def _report(problems: list[str]) -> None:
    for problem in problems:
        log.error("%s", problem)
