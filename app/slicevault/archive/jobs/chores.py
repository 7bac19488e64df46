"""The periodic work that packing must not wait for. It has a queue and a process of its own."""

import contextlib
import logging
import time

from slicevault.archive.audit_log import trim_audit_log
from slicevault.archive.change_feed import tend_changes
from slicevault.archive.errors import StateError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.backup import trim_changes
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.counting import fold_counters
from slicevault.archive.maintenance.full_look import look_further
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.maintenance.mirroring import tend_mirror
from slicevault.archive.maintenance.older_instances import describe_some
from slicevault.archive.maintenance.settle_conflicts import admit_waiting, drop_duplicates, examine_older_conflicts
from slicevault.archive.maintenance.verify import scrub
from slicevault.archive.monitoring.disk_usage import note_size
from slicevault.archive.objects import checkpoints
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.removal import clear_finished_marks
from slicevault.catalog import clocks, garbage, jobs, locks

log = logging.getLogger(__name__)

_LOOK_SECONDS = 5
_CATCHING_UP = "catching up"  # a clock, so that one worker does it and the others wait


def do_chores(archive: Archive) -> None:
    """A turn of each that is due."""
    archive.clear_incoming()
    if archive.is_time_for("look at storage", _LOOK_SECONDS):
        _look_at_storage(archive)
    upkeep = (tend_mirror, describe_some, _settle_conflicts, _collect_leftovers, tend_changes, fold_counters)
    for work in (*upkeep, note_size, trim_audit_log, scrub, _trim_changes, _hourly, look_further):
        try:
            work(archive)
        except checkpoints.BehindError:
            return
        except (OSError, StateError) as error:  # The other work may not need what has failed.
            log.warning("Periodic work will be tried again: %s", cause_of(error))


def _look_at_storage(archive: Archive) -> None:
    if checkpoints.is_behind(archive) and not clocks.take_turn(archive.catalog, _CATCHING_UP, 2 * _LOOK_SECONDS):
        return

    def keep_the_turn(*_: int) -> None:
        if archive.is_time_for(_CATCHING_UP, 1):
            with archive.catalog.write(f"clock {_CATCHING_UP}") as connection:
                clocks.put(connection, _CATCHING_UP, time.time() + 2 * _LOOK_SECONDS)

    started = time.monotonic()
    with contextlib.suppress(checkpoints.BehindError):  # It is being rebuilt.
        found = keep_up(archive, keep_the_turn)
        for problem in found.problems:
            log.error("%s", problem)
        if not (found.instances or found.deletions):  # With a long backlog, listing it must not crowd out the rest.
            archive.next_turns["look at storage"] = started + max(_LOOK_SECONDS, 20 * (time.monotonic() - started))
    checkpoints.tidy_marks(archive)
    clear_finished_marks(archive.store)


def _collect_leftovers(archive: Archive) -> None:
    """A job removes its own originals, and unlike us it need not decode their pack again for the proof."""
    with archive.catalog.read() as connection:
        has_any = bool(garbage.removable(connection))
        is_being_collected = has_any and jobs.any_just_finished(connection, _LOOK_SECONDS)
    if has_any and (not is_being_collected or archive.is_time_for("collect garbage", 60)):
        collect_garbage(archive)


def _settle_conflicts(archive: Archive) -> None:
    if archive.is_time_for("settle conflicts", _LOOK_SECONDS):
        examine_older_conflicts(archive, seconds=2)
        admit_waiting(archive)
    if archive.is_time_for("compare conflicts", 60):
        drop_duplicates(archive, seconds=2)


def _trim_changes(archive: Archive) -> None:
    if archive.is_time_for("trim the changes of objects", 10):
        trim_changes(archive)


def _hourly(archive: Archive) -> None:
    if clocks.take_turn(archive.catalog, "hourly", 3600):
        with archive.catalog.write(locks.UPKEEP) as connection:
            garbage.resume_all(connection)
        for store in reachable_stores(archive):
            store.clear_unfinished()
