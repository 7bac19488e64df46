"""Runs a migration: one query and a few studies at a time, for as long as nothing says to wait."""

import dataclasses
import functools
import logging
import queue
import threading
import time
from collections.abc import Callable

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.objects import checkpoints
from slicevault.archive.transfers import remotes
from slicevault.archive.transfers.migrating import LATEST_DAY
from slicevault.catalog import CatalogError, migrations, sets
from slicevault.catalog.migrations import Migration, Query, State, Study
from slicevault.settings import Peer
from slicevault.settings.hours import is_within
from slicevault.transfers.migration import narrowing
from slicevault.transfers.migration.dicomweb_source import DicomwebSource
from slicevault.transfers.migration.dimse_source import DimseSource
from slicevault.transfers.migration.source import SetUpError, Source, SourceDownError
from slicevault.transfers.migration.study import Attempt

log = logging.getLogger(__name__)

FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 1.0, 60  # for a source that is down
_LOOK_SECONDS = 0.25
_ENDLESS = "The source's answers are still cut short after very many narrower queries."
_LISTING = 0  # as a task's key, where the others have their studies' ids


def run_migration(archive: Archive, migration: int, stopping: threading.Event) -> None:
    """Returns when it has ended or been paused. Transfers that are under way are let finish."""
    run = _Run(archive, migration)
    try:
        while not stopping.is_set() and run.goes_on():
            run.wait()
    finally:
        run.finish(stopping)


def reason_to_wait(archive: Archive, migration: Migration) -> str | None:
    settings = archive.settings
    if not is_within(migration.hours):
        return f"It runs only in the hours {migration.hours}."
    if archive.free_bytes() < 2 * settings.min_free_megabytes << 20:  # The rest is for the modalities.
        return f"Free disk is below twice min_free_megabytes ({settings.min_free_megabytes})."
    with archive.catalog.read() as connection:
        if sets.unpacked_bytes(connection) > settings.migration_backlog_megabytes << 20:
            return f"Packing is more than migration_backlog_megabytes ({settings.migration_backlog_megabytes}) behind."
    return "The catalog is catching up with storage." if checkpoints.is_behind(archive) else None


class _Run:
    def __init__(self, archive: Archive, migration: int) -> None:
        self._archive, self._id = archive, migration
        self._busy: set[int] = set()
        self._idle: list[Source] = []
        self._finished: queue.SimpleQueue[tuple[int, Source, Exception | None]] = queue.SimpleQueue()
        self._outage: str | None = None
        self._failures, self._resume_at, self._noted_at = 0, 0.0, time.monotonic()

    def goes_on(self) -> bool:
        with self._archive.catalog.read() as connection:
            row = migrations.get(connection, self._id)
            query = migrations.next_query(connection, self._id)
        if row is None or row.state != State.RUNNING:
            return False
        if not (self._busy or query) and migrations.studies_done(row) == row.studies:
            self._end(None)
            return False
        reason = reason_to_wait(self._archive, row)
        self._note(row, reason or self._outage)
        if not reason and time.monotonic() >= self._resume_at:
            try:
                self._start_tasks(row, query)
            except SetUpError as error:
                self._fail(error)
        self._close_idle()  # A source has few threads, and an idle association can keep one from everybody else.
        return True

    def wait(self) -> None:
        try:
            key, source, error = self._finished.get(timeout=_LOOK_SECONDS)
        except queue.Empty:
            return
        self._busy.remove(key)
        if error:
            source.close()
            self._fail(error)
        else:
            self._idle.append(source)
            self._outage, self._failures = None, 0

    def finish(self, stopping: threading.Event) -> None:
        was_busy = bool(self._busy)
        while self._busy and not stopping.is_set():
            self.wait()
        self._close_idle()
        if was_busy:  # What they fetch is counted, so their time has to be.
            with self._archive.catalog.write(migrations.LOCK) as connection:
                migrations.count(connection, self._id, active_seconds=time.monotonic() - self._noted_at)

    def _start_tasks(self, row: Migration, query: Query | None) -> None:
        if query and _LISTING not in self._busy:
            self._start(row, _LISTING, functools.partial(self._list, row, query))
        while len(self._busy - {_LISTING}) < row.transfers:
            with self._archive.catalog.read() as connection:
                study = migrations.next_study(connection, self._id, self._busy)
            if study is None or row.longest_answer is None:
                return
            self._start(row, study.id, functools.partial(self._fetch, row, study))

    def _start(self, row: Migration, key: int, work: Callable[[Source], None]) -> None:
        source = self._idle.pop() if self._idle else self._new_source(row)

        def run() -> None:
            try:
                work(source)
            except Exception as error:
                self._finished.put((key, source, error))
            else:
                self._finished.put((key, source, None))

        self._busy.add(key)
        threading.Thread(target=run, name=f"migration {self._id}", daemon=True).start()

    def _new_source(self, row: Migration) -> Source:
        if (remote := remotes.find(self._archive, row.source)) is None:
            raise SetUpError(remotes.unknown(row.source))
        if isinstance(remote, Peer):
            return DimseSource(self._archive, remote, row.uses_get, self._keep_to_get)
        return DicomwebSource(self._archive, remote)

    def _keep_to_get(self) -> None:
        """Or a later try for only what the source withholds would get nothing either way, and blame the set-up."""
        with self._archive.catalog.write(migrations.LOCK) as connection:
            migrations.change(connection, self._id, uses_get=True)

    def _list(self, row: Migration, query: Query | None, source: Source) -> None:
        """Most queries find nothing new, so it goes on until one does, or until it is time to look at the limits."""
        known, until = row.studies, time.monotonic() + _LOOK_SECONDS
        while query and row.studies == known and time.monotonic() < until:
            row, query = self._ask(row, query, source)

    def _ask(self, row: Migration, query: Query, source: Source) -> tuple[Migration, Query | None]:
        """Returns the migration as it then is, and its next query."""
        longest = row.longest_answer or 0
        step = narrowing.take_step(source, query.keys, longest, has_limit=row.studies > longest)
        if step.narrower and narrowing.is_past_budget(row.queries, row.studies, longest):
            step = dataclasses.replace(step, narrower=[], doubt=_ENDLESS, was_cut=True)
        dates = step.dates
        if row.first_day or row.last_day:  # Some sources let a study with no date match every range.
            dates = {
                uid: day for uid, day in dates.items() if day and row.first_day <= day <= (row.last_day or LATEST_DAY)
            }
        with self._archive.catalog.write(migrations.LOCK) as connection:
            if migrations.close_query(connection, query.id, step.doubt, step.was_cut):
                migrations.add_studies(connection, self._id, dates)
                migrations.add_queries(connection, self._id, [(k, narrowing.last_day_of(k)) for k in step.narrower])
                migrations.change(connection, self._id, longest_answer=step.longest_answer, queries=row.queries + 1)
            return migrations.get(connection, self._id) or row, migrations.next_query(connection, self._id)

    def _fetch(self, row: Migration, study: Study, source: Source) -> None:
        attempt = Attempt(self._archive, source, row, study)
        try:
            attempt.run()
        except (SourceDownError, OSError, CatalogError):
            raise
        except Exception as error:
            log.exception("Study %s could not be fetched.", study.study_instance_uid)
            source.close()
            attempt.give_up_on(f"An unexpected {type(error).__name__}. The log has more.")

    def _fail(self, error: Exception) -> None:
        with self._archive.catalog.read() as connection:
            row = migrations.get(connection, self._id)
        if isinstance(error, SetUpError) and row and not (row.fetched or row.complete):
            self._end(str(error))
        elif time.monotonic() >= self._resume_at:  # and not for each transfer that the same outage broke
            if not self._outage:
                is_expected = isinstance(error, SourceDownError | OSError | CatalogError)
                log.warning(
                    "Migration %d is waiting. %s", self._id, cause_of(error), exc_info=not is_expected and error
                )
            wait = min(FIRST_WAIT_SECONDS * 2 ** min(self._failures, 20), _LONGEST_WAIT_SECONDS)
            self._outage, self._failures, self._resume_at = cause_of(error), self._failures + 1, time.monotonic() + wait

    def _note(self, row: Migration, waiting_for: str | None) -> None:
        elapsed = time.monotonic() - self._noted_at
        if waiting_for != row.waiting_for or (elapsed >= 1 and not waiting_for):
            with self._archive.catalog.write(migrations.LOCK) as connection:
                migrations.change(connection, self._id, waiting_for=waiting_for)
                migrations.count(connection, self._id, active_seconds=0 if row.waiting_for else elapsed)
            self._noted_at += elapsed

    def _end(self, error: str | None) -> None:
        with self._archive.catalog.write(migrations.LOCK) as connection:
            migrations.count(connection, self._id, active_seconds=time.monotonic() - self._noted_at)
            migrations.end(connection, self._id, error)
        log.info("Migration %d has ended. %s", self._id, error or "Its report is ready.")

    def _close_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()
