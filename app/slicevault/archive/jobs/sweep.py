"""What a worker does each second between its jobs: hands out those that are due."""

from collections.abc import Callable

from slicevault.archive.handle import Archive
from slicevault.archive.monitoring.heartbeat import note_seen
from slicevault.archive.objects import checkpoints
from slicevault.archive.packing import older_sets
from slicevault.catalog import clock_steps, jobs, locks, sets


def sweep(archive: Archive, send: Callable[[int], object]) -> None:
    """Also closes quiet sets, and takes back jobs whose workers have died. `send` gives the broker a hint of a job."""
    note_seen(archive, "worker")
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
    if needed and not checkpoints.is_behind(archive):  # No job would run, and its next hint would be late.
        with archive.catalog.write(locks.UPKEEP) as connection:
            clock_steps.bring_back(connection)
            sets.close_quiet(connection, quiet_seconds)
            jobs.reclaim(connection)
            jobs.forget_old(connection)
            due = jobs.unsent(connection)
            jobs.mark_sent(connection, due)
        for job_id in due:
            send(job_id)
