"""Connections and transactions, on SQLite or PostgreSQL. `locks` says which writers wait for which."""

import contextlib
import fcntl
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.exc import DatabaseError, DBAPIError, IntegrityError

from slicevault.catalog import locks
from slicevault.catalog.continuity import Continuity
from slicevault.catalog.deferred import Deferred
from slicevault.catalog.group_commit import GroupCommit
from slicevault.catalog.plain_arrivals import PlainArrival

_Result = TypeVar("_Result")

_BUSY_SECONDS = 60
_TRIES = 5
_CLOSING_SECONDS = 2
_SQLITE_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",
    "foreign_keys=ON",
    "case_sensitive_like=ON",
    "secure_delete=ON",
)


class Catalog:
    def __init__(self, location: Path | str, role: str | None = None) -> None:
        """`location` is a SQLite file or a PostgreSQL URL. A process with a role shows in `is_used_by_a_role`."""
        self._location, self._held = location, contextlib.ExitStack()
        # Errors are logged, and parameters hold patients' names.
        shared: dict[str, Any] = {"hide_parameters": True, "pool_size": 8}
        self.is_sqlite = isinstance(location, Path)
        if isinstance(location, Path):
            url = URL.create("sqlite", database=str(location))
            self.engine = create_engine(url, connect_args={"timeout": _BUSY_SECONDS}, max_overflow=-1, **shared)
            event.listen(self.engine, "connect", _prepare_sqlite)
            if role:
                fcntl.flock(self._held.enter_context(_roles_lock(location)), fcntl.LOCK_SH)
        else:
            from slicevault.catalog.postgres import Postgres  # psycopg is optional.

            self._postgres = Postgres(location, role, **shared)
            self.engine = self._postgres.engine
        # SQLite's own waiting for its one writer is by sleeping, which is slow and unfair between threads.
        self._writer = threading.Lock()
        self._thread = threading.local()
        self.group_commit = GroupCommit(self.write)
        self.deferred = Deferred(lambda: self.write(locks.NONE))

    @contextlib.contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view."""
        with self._begin(None) as connection:
            yield connection

    @contextlib.contextmanager
    def write(self, lock: str = locks.WHOLE, will_commit: bool = True) -> Iterator[Connection]:
        """Commits durably on leaving, or rolls back on an error."""
        continuity = getattr(self._thread, "continuity", None) if will_commit else None
        with self._writer if self.is_sqlite else self._postgres.turn_for(lock), self._begin(lock) as connection:
            try:
                if continuity:
                    continuity.count(connection)
                yield connection
                connection.commit()
                if continuity:
                    continuity.commits += 1
            except BaseException:
                if not connection.invalidated:  # A commit that fails may leave its transaction open.
                    with contextlib.suppress(Exception):
                        connection.connection.rollback()
                raise

    def run(self, lock: str, work: Callable[[Connection], _Result]) -> _Result:
        """In a write transaction, which starts again if the server has ended it in favour of another."""
        for _ in range(_TRIES - 1):
            try:
                with self.write(lock) as connection:
                    return work(connection)
            except DBAPIError as error:
                if not _has_lost_a_race(error, lock):
                    raise
        with self.write(lock) as connection:
            return work(connection)

    def commit_arrival(
        self, study: str, work: Callable[[Connection], _Result], plain: Callable[[], PlainArrival | None]
    ) -> _Result | bool:
        """True, with no `work` done, if it could be listed as a plain arrival."""
        if self.is_sqlite:
            return self.group_commit.run(work)
        if (arrival := plain()) and (statement := arrival.statement()):
            with contextlib.suppress(IntegrityError):  # Its UID has just come in another study.
                if self._postgres.run_at_once(locks.of_study(study), *statement):
                    return True

        def work_in_study(connection: Connection) -> _Result:
            locks.hold_with_its_offshoots(connection, study)
            return work(connection)

        try:
            return self.run(locks.of_study(study), work_in_study)
        except locks.WiderLockNeededError:
            return self.run(locks.UPKEEP, work_in_study)

    @contextlib.contextmanager
    def read_after_writers(self, lock: str = locks.UPKEEP) -> Iterator[Connection]:
        """Waits for any commit that is under way, and so sees its result. It commits nothing, since that can fail."""
        with self.write(lock, will_commit=False) as connection:
            yield connection
            connection.rollback()

    @contextlib.contextmanager
    def unbroken(self) -> Iterator[None]:
        """Inside it, this thread's writes raise RewoundError if the catalog has lost one of its earlier ones."""
        continuity = self._thread.continuity = Continuity()
        try:
            with self.write(locks.NONE):  # so that a failover after the first reads is noticed too
                pass
            yield
        finally:
            self._thread.continuity = None
            with contextlib.suppress(DatabaseError), self.write(locks.NONE) as connection:
                continuity.end(connection)

    def check_writable(self) -> None:
        """Raises CatalogError for a catalog that is read-only, such as a standby."""
        with self.read_after_writers(locks.NONE) as connection:
            connection.exec_driver_sql("UPDATE facts SET name = name WHERE name = 'archive id'")

    def is_used_by_a_role(self) -> bool:
        """Whether an API, listener or worker has this catalog open, on any host."""
        if isinstance(self._location, Path):
            with _roles_lock(self._location) as file, contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return False
            return True
        with self.read() as connection:
            return self._postgres.is_used_by_a_role(connection)

    def close(self) -> None:
        self.deferred.close(_CLOSING_SECONDS)
        self.engine.dispose()
        self._held.close()

    def _begin(self, lock: str | None) -> Connection:
        """With no lock, for reading."""
        if not self.is_sqlite:
            connection = self._postgres.begin(lock)
        else:
            connection = self.engine.connect()
            try:
                connection.exec_driver_sql("BEGIN" if lock is None else "BEGIN IMMEDIATE")
            except BaseException:
                connection.close()
                raise
        locks.note_held(connection, locks.WHOLE if self.is_sqlite or lock is None else lock)
        return connection


def _has_lost_a_race(error: DBAPIError, lock: str) -> bool:
    """A deadlock, a failure to serialise, or a UID that an arrival in another study has taken first."""
    state = getattr(error.orig, "sqlstate", None)
    return state in ("40P01", "40001") or (state == "23505" and lock != locks.WHOLE)


def lift_time_limit(connection: Connection) -> None:
    """For the rest of a transaction that works through whole tables."""
    if connection.dialect.name != "sqlite":
        connection.exec_driver_sql("SET LOCAL statement_timeout = 0")


def _roles_lock(sqlite_file: Path) -> BinaryIO:
    return os.fdopen(os.open(sqlite_file.with_name("roles.lock"), os.O_RDWR | os.O_CREAT, 0o600), "r+b")


def suggests_corruption(error: BaseException) -> bool:
    """SQLite reports a damaged file with the base class of its errors."""
    return type(error) is DatabaseError


def is_corrupt(sqlite_file: Path) -> bool:
    try:
        with contextlib.closing(sqlite3.connect(sqlite_file)) as connection:
            return connection.execute("PRAGMA integrity_check").fetchone() != ("ok",)
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # We say BEGIN ourselves.
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
