"""What the workers do: run one job under a lease, and sweep."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

from sqlalchemy import delete, or_, select
from sqlalchemy.exc import SQLAlchemyError

from app.archive.archive import Archive
from app.archive.errors import cause_of
from app.archive.packing import pack_set
from app.catalog import jobs, sets, tables
from app.catalog.jobs import Claim, LeaseLostError

log = logging.getLogger(__name__)

_RENEW_SECONDS = 3


def run_job(archive: Archive, job_id: int) -> None:
    """Safe to call at any time, any number of times: a job that is not due is left alone."""
    with archive.catalog.write() as connection:
        held = jobs.claim(connection, job_id)
    if held is None:
        return
    try:
        with _leased(archive, held) as progress:
            pack_set(archive, held, progress)
    except LeaseLostError:
        with archive.catalog.write() as connection:
            jobs.give_back(connection, held)
    except Exception as error:
        log.exception("Job %d on set %d failed. Its images stay as they were.", held.job_id, held.set_id)
        with archive.catalog.write() as connection:
            jobs.fail(connection, held, cause_of(error))
    finally:
        archive.cache.discard_where(lambda _: True)
    collect_garbage(archive)


def sweep(archive: Archive, send: Callable[[int], object]) -> None:
    """Close quiet sets, take back abandoned jobs, and `send` a hint for each job that is due."""
    quiet = sets.quiet(archive.settings.quiet_seconds)
    with archive.catalog.read() as connection:  # An idle archive does not write.
        needed = sets.exists(connection, quiet) or jobs.abandoned(connection) or jobs.unsent(connection)
    if needed:
        with archive.catalog.write() as connection:
            sets.close(connection, quiet)
            jobs.reclaim(connection)
            jobs.forget_old(connection)
            due = jobs.unsent(connection)
            jobs.mark_sent(connection, due)
        for job_id in due:
            send(job_id)
    archive.clear_incoming()
    collect_garbage(archive)


def collect_garbage(archive: Archive) -> None:
    garbage = tables.garbage
    leases = select(tables.jobs.c.lease).where(tables.jobs.c.due_at.is_not(None), tables.jobs.c.lease.is_not(None))
    unwanted = select(garbage.c.object_key).where(or_(garbage.c.lease.is_(None), garbage.c.lease.not_in(leases)))
    while True:
        with archive.catalog.read() as connection:
            keys = list(connection.scalars(unwanted.limit(1000)))
        if not keys:
            return
        for key in keys:
            archive.store.remove(key)
        with archive.catalog.write() as connection:
            connection.execute(delete(garbage).where(garbage.c.object_key.in_(keys)))


@contextlib.contextmanager
def _leased(archive: Archive, held: Claim) -> Iterator[Callable[[float], None]]:
    """Keeps the lease alive. Yields a function that takes the job's progress, from 0 to 1."""
    done, progress = threading.Event(), [0.0]

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with contextlib.suppress(SQLAlchemyError), archive.catalog.write() as connection:
                jobs.renew(connection, held, progress[-1])

    thread = threading.Thread(target=renew, name="lease", daemon=True)
    thread.start()
    try:
        yield progress.append
    finally:
        done.set()
        thread.join()
