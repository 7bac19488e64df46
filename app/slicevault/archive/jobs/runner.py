"""What the workers do: run one job under a lease, and sweep."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

from slicevault.archive.errors import DamageError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance import orphan_objects
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.maintenance.verify import scrub, verify_set
from slicevault.archive.monitoring.disk_usage import note_size
from slicevault.archive.monitoring.heartbeat import note_seen
from slicevault.archive.packing.pack_job import pack_set
from slicevault.archive.trials.codec_trials import run_trial
from slicevault.catalog import CatalogError, clocks, jobs, sets
from slicevault.catalog.jobs import Claim, LeaseLostError

log = logging.getLogger(__name__)

_RENEW_SECONDS = 3
_ORPHAN_SWEEPS: tuple[tuple[str, float, Callable[[Archive], list[str]]], ...] = (
    ("orphan originals", orphan_objects.LEAST_AGE_SECONDS, orphan_objects.sweep_originals),
    ("orphan packs", 86400, orphan_objects.sweep_packs),
)


def run_job(archive: Archive, job_id: int) -> None:
    """Safe to call at any time, any number of times: a job that is not due is left alone."""
    with archive.catalog.write() as connection:
        held = jobs.claim(connection, job_id)
    if held is None:
        return
    try:
        with _leased(archive, held) as progress:
            (run_trial if held.kind in jobs.TRIALS else pack_set)(archive, held, progress)
    except LeaseLostError:
        with archive.catalog.write() as connection:
            jobs.give_back(connection, held)
    except Exception as error:
        expected = isinstance(error, OSError | CatalogError | DamageError)
        log.error("Job %d on set %d failed: %s", held.job_id, held.set_id, cause_of(error), exc_info=not expected)
        with archive.catalog.write() as connection:
            jobs.fail(connection, held, cause_of(error))
        if isinstance(error, DamageError):
            verify_set(archive, held.set_id, decode=True)
    finally:
        archive.cache.discard_where(lambda _: True)
    collect_garbage(archive)


def sweep(archive: Archive, send: Callable[[int], object]) -> None:
    """Close quiet sets, take back abandoned jobs, `send` a hint for each job that is due, and do periodic work."""
    quiet_seconds = archive.settings.quiet_seconds
    with archive.catalog.read() as connection:  # An idle archive does not write.
        needed = sets.any_quiet(connection, quiet_seconds) or jobs.abandoned(connection) or jobs.unsent(connection)
    if needed:
        with archive.catalog.write() as connection:
            sets.close_quiet(connection, quiet_seconds)
            jobs.reclaim(connection)
            jobs.forget_old(connection)
            due = jobs.unsent(connection)
            jobs.mark_sent(connection, due)
        for job_id in due:
            send(job_id)
    archive.clear_incoming()
    note_seen(archive, "worker")
    collect_garbage(archive)
    note_size(archive)
    scrub(archive)
    for name, seconds, look in _ORPHAN_SWEEPS:
        for problem in look(archive) if clocks.take_turn(archive.catalog, name, seconds) else ():
            log.error("%s", problem)


@contextlib.contextmanager
def _leased(archive: Archive, held: Claim) -> Iterator[Callable[[float], None]]:
    """Keeps the lease alive. Yields a function that takes the job's progress, from 0 to 1."""
    done, progress = threading.Event(), [0.0]

    def renew() -> None:
        while not done.wait(_RENEW_SECONDS):
            with contextlib.suppress(CatalogError):
                with archive.catalog.write() as connection:
                    jobs.renew(connection, held, progress[-1])
                note_seen(archive, "worker")

    thread = threading.Thread(target=renew, name="lease", daemon=True)
    thread.start()
    try:
        yield progress.append
    finally:
        done.set()
        thread.join()
