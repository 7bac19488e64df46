"""`slicevault repack`: follows the workers as they pack older sets anew, and stands in for them if there are none."""

import time

from slicevault.archive.audit_log import Actor
from slicevault.archive.handle import Archive
from slicevault.archive.jobs.runner import run_job
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.monitoring.health import state_of
from slicevault.archive.packing import older_sets
from slicevault.archive.packing.older_sets import Repacking
from slicevault.archive.tally import Progress
from slicevault.catalog import jobs, locks

_POLL_SECONDS = 0.5


def repack_and_wait(archive: Archive, actor: Actor, progress: Progress) -> Repacking:
    """The progress is in sets."""
    keep_up(archive)
    older_sets.start(archive, actor)
    run = older_sets.state(archive)
    while run.is_running:
        progress(run.sets_done, run.sets_done + run.sets_left)
        if (run.sets_left and state_of(archive).roles["worker"]) or not _work_here(archive):
            time.sleep(_POLL_SECONDS)
        run = older_sets.state(archive)
    return run


def _work_here(archive: Archive) -> bool:
    """False if there was nothing that this process could do."""
    with archive.catalog.write(locks.UPKEEP) as connection:
        jobs.reclaim(connection)
    older_sets.queue_next(archive, behind_others=False)
    with archive.catalog.read() as connection:
        before = jobs.under_way(connection, jobs.REPACK)
    for job_id in before:
        run_job(archive, job_id)
    with archive.catalog.read() as connection:
        return not before or jobs.under_way(connection, jobs.REPACK) != before
