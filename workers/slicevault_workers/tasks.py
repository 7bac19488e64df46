"""The worker and its tasks. Jobs and the sweep share a pool of processes, and chores have one to themselves."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

from celery.exceptions import SecurityWarning
from kombu.exceptions import OperationalError

from slicevault.archive.errors import StateError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.jobs import runner
from slicevault.archive.jobs.chores import do_chores
from slicevault.archive.jobs.sweep import sweep as run_sweep
from slicevault.archive.packing.codec_warmup import codecs_to_write, compile_kernels
from slicevault.catalog import CatalogError
from slicevault.settings import Settings
from slicevault_workers.broker import CHORES, CHORES_QUEUE, RUN_JOB, SWEEP, celery_app
from slicevault_workers.companion import companion

log = logging.getLogger(__name__)

_CACHE_MEGABYTES = 128  # A job reads each image once or twice, in order.


def run_worker(settings: Settings, broker: str | Path) -> None:
    app = celery_app(broker)

    @functools.cache
    def archive() -> Archive:
        """Opened on first use, which is after the fork."""
        return Archive(settings.model_copy(update={"cache_megabytes": _CACHE_MEGABYTES}), "worker")

    @app.task(name=RUN_JOB, shared=False)
    def run_job(job_id: int) -> None:
        with _outages_logged():
            runner.run_job(archive(), job_id)

    @app.task(name=SWEEP, shared=False)
    def sweep() -> None:
        with _outages_logged():
            run_sweep(archive(), run_job.delay)

    @app.task(name=CHORES, shared=False)
    def chores() -> None:
        with _outages_logged():
            do_chores(archive())
        archive().cache.discard_where(lambda _: True)

    # Before the fork, so that every child has them, and so that the API and the listener find them in the cache.
    compile_kernels(codecs_to_write(settings))
    warnings.filterwarnings("ignore", category=SecurityWarning)  # It is about root and pickle, and we take only JSON.
    alone = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}

    def serve_chores() -> None:
        app.Worker(concurrency=1, pool="solo", queues=[CHORES_QUEUE], quiet=True, **alone).start()

    with companion("chores", serve_chores):
        app.Worker(concurrency=settings.workers, pool="prefork", quiet=True, **alone).start()


@contextlib.contextmanager
def _outages_logged() -> Iterator[None]:
    """One line and no traceback: a later sweep picks up whatever was cut short."""
    try:
        yield
    except (OSError, CatalogError, OperationalError, StateError) as error:
        log.warning("Storage, the catalog or the broker is out of reach: %s", cause_of(error))
