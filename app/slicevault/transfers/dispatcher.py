"""Gives each destination with something due, and each migration, a lease and a thread of its own.

They mostly wait for the network, for hours at a time. As Celery tasks they would hold up packing, and each other.
"""

import functools
import logging
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.transfers.migrating import lease_name
from slicevault.catalog import CatalogError, deliveries, leases, migrations
from slicevault.transfers.courier import deliver_due
from slicevault.transfers.migration.run import run_migration

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5
_RENEW_SECONDS = 3
_AFTER_ERROR_SECONDS = 5

_Work = Callable[[threading.Event], None]  # It ends soon after the event is set.


@dataclass(frozen=True)
class _Task:
    thread: threading.Thread
    stopping: threading.Event


class Dispatcher:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._holder = archive, uuid.uuid4().hex
        self._tasks: dict[str, _Task] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self, grace_seconds: float) -> None:
        """What is cut short is done again, by whoever takes its lease next."""
        deadline = time.monotonic() + grace_seconds
        self._stopping.set()
        self._thread.join(grace_seconds)
        for task in list(self._tasks.values()):
            task.stopping.set()
        for task in list(self._tasks.values()):
            task.thread.join(max(0, deadline - time.monotonic()))

    def _run(self) -> None:
        was_down = False
        while not self._stopping.wait(_LOOK_SECONDS):
            try:
                self._tend()
                was_down = False
            except Exception as error:
                if not was_down:
                    is_expected = isinstance(error, CatalogError)
                    log.warning("Transfers are waiting: %s", cause_of(error), exc_info=not is_expected)
                was_down = True

    def _tend(self) -> None:
        self._tasks = {name: task for name, task in self._tasks.items() if task.thread.is_alive()}
        if self._tasks and self._archive.is_time_for(f"renew {self._holder}", _RENEW_SECONDS):
            with self._archive.catalog.write("leases") as connection:
                kept = leases.renew(connection, list(self._tasks), self._holder)
            for name in self._tasks.keys() - kept:
                self._tasks[name].stopping.set()
        for name, work in self._unclaimed().items():
            with self._archive.catalog.write("leases") as connection:
                is_ours = leases.take(connection, name, self._holder)
            if is_ours:
                stopping = threading.Event()
                thread = threading.Thread(target=self._work, args=[name, work, stopping], name=name, daemon=True)
                thread.start()
                self._tasks[name] = _Task(thread, stopping)

    def _unclaimed(self) -> dict[str, _Work]:
        found: dict[str, _Work] = {}
        with self._archive.catalog.read() as connection:
            for name in deliveries.due_destinations(connection):
                found[f"deliver {name}"] = functools.partial(deliver_due, self._archive, name)
            for each in migrations.unfinished(connection):
                if each.state == migrations.State.RUNNING:
                    found[lease_name(each.id)] = functools.partial(run_migration, self._archive, each.id)
            taken = leases.taken(connection) | self._tasks.keys() if found else set()
        return {name: work for name, work in found.items() if name not in taken}

    def _work(self, name: str, work: _Work, stopping: threading.Event) -> None:
        try:
            work(stopping)
        except Exception as error:
            is_expected = isinstance(error, OSError | CatalogError)
            log.warning("Will try again to %s: %s", name, cause_of(error), exc_info=not is_expected)
            stopping.wait(_AFTER_ERROR_SECONDS)
        try:
            with self._archive.catalog.write("leases") as connection:
                leases.give_up(connection, name, self._holder)
        except CatalogError:
            log.debug("The lease to %s will run out by itself.", name)
