"""What the workers do: run one job under a lease."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

from slicevault.archive.errors import DamageError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.maintenance.verify import verify_set
from slicevault.archive.monitoring.heartbeat import note_seen
from slicevault.archive.objects import checkpoints
from slicevault.archive.packing.pack_job import pack_set
from slicevault.archive.trials.codec_trials import run_trial
from slicevault.catalog import CatalogError, jobs, locks
from slicevault.catalog.jobs import Claim, LeaseLostError

log = logging.getLogger(__name__)

_RENEW_SECONDS = 3


def run_job(archive: Archive, job_id: int) -> None:
    """Safe to call at any time, any number of times: a job that is not due is left alone."""
    if checkpoints.is_behind(archive):
        return
    verified: list[str] = []
    with archive.catalog.write(locks.UPKEEP) as connection:
        held = jobs.claim(connection, job_id)
    if held is None:
        return
    try:
        with _leased(archive, held) as progress:
            if held.kind in jobs.TRIALS:
                run_trial(archive, held, progress)
            else:
                verified = pack_set(archive, held, progress)
    except LeaseLostError:
        with archive.catalog.write(locks.UPKEEP) as connection:
            jobs.give_back(connection, held)
    except Exception as error:
        expected = isinstance(error, OSError | CatalogError | DamageError)
        log.error("Job %d on set %d failed: %s", held.job_id, held.set_id, cause_of(error), exc_info=not expected)
        with archive.catalog.write(locks.UPKEEP) as connection:
            jobs.fail(connection, held, cause_of(error))
        if isinstance(error, DamageError):
            verify_set(archive, held.set_id, decode=True)
    finally:
        archive.cache.discard_where(lambda _: True)
    with _seen_alive(archive):
        collect_garbage(archive, verified)


@contextlib.contextmanager
def _leased(archive: Archive, held: Claim) -> Iterator[Callable[[float], None]]:
    """Keeps the lease alive. Yields a function that takes the job's progress, from 0 to 1."""
    progress = [0.0]

    def renew() -> None:
        with archive.catalog.write(locks.NONE) as connection:
            jobs.renew(connection, held, progress[-1])

    with _seen_alive(archive, renew):
        yield progress.append


@contextlib.contextmanager
def _seen_alive(archive: Archive, also: Callable[[], None] = lambda: None) -> Iterator[None]:
    """No sweep runs in this process meanwhile, to show that the worker is up."""
    done = threading.Event()

    def beat() -> None:
        while not done.wait(_RENEW_SECONDS):
            with contextlib.suppress(CatalogError):
                also()
                note_seen(archive, "worker")

    thread = threading.Thread(target=beat, name="lease", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
