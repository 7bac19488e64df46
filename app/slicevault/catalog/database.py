"""Connections and transactions, on SQLite or PostgreSQL.

Writers take turns on both. No transaction does slow work, and it rules out every race between ingest,
packing and deletion by one simple means.
"""

import contextlib
import fcntl
import os
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.exc import DatabaseError

from slicevault.catalog.continuity import Continuity
from slicevault.catalog.group_commit import GroupCommit

_BUSY_SECONDS = 60
_WRITER_LOCK = 0x534C5654  # any number, so long as every process uses the same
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

    @contextlib.contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view."""
        with self.engine.connect() as connection:
            self._begin(connection, "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextlib.contextmanager
    def write(self, will_commit: bool = True) -> Iterator[Connection]:
        """Commits durably on leaving, or rolls back on an error."""
        continuity = getattr(self._thread, "continuity", None) if will_commit else None
        with self._writer, self.engine.connect() as connection:
            try:
                self._begin(
                    connection, "BEGIN IMMEDIATE" if self.is_sqlite else f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})"
                )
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

    @contextlib.contextmanager
    def read_after_writers(self) -> Iterator[Connection]:
        """Waits for any commit that is under way, and so sees its result. It commits nothing, since that can fail."""
        with self.write(will_commit=False) as connection:
            yield connection
            connection.rollback()

    @contextlib.contextmanager
    def unbroken(self) -> Iterator[None]:
        """Inside it, this thread's writes raise RewoundError if the catalog has lost one of its earlier ones."""
        continuity = self._thread.continuity = Continuity()
        try:
            with self.write():  # so that a failover after the first reads is noticed too
                pass
            yield
        finally:
            self._thread.continuity = None
            with contextlib.suppress(DatabaseError), self.write() as connection:
                continuity.end(connection)

    def check_writable(self) -> None:
        """Raises CatalogError for a catalog that is read-only, such as a standby."""
        with self.read_after_writers() as connection:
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

    def _begin(self, connection: Connection, statement: str) -> None:
        if self.is_sqlite:
            connection.exec_driver_sql(statement)
        else:
            self._postgres.begin(connection, statement)

    def close(self) -> None:
        self.engine.dispose()
        self._held.close()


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
