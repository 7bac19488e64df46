"""Connections and transactions."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event

_BUSY_SECONDS = 60


class Catalog:
    def __init__(self, path: Path) -> None:
        self.engine = create_engine(
            URL.create("sqlite", database=str(path)),
            connect_args={"timeout": _BUSY_SECONDS},
            pool_size=8,
            max_overflow=-1,
            hide_parameters=True,  # Errors are logged, and parameters hold patients' names.
        )
        event.listen(self.engine, "connect", _prepare_sqlite)
        # SQLite's own waiting for its one writer is by sleeping, which is slow and unfair between threads.
        self._writer = threading.Lock()

    @contextlib.contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN")
            yield connection

    @contextlib.contextmanager
    def write(self) -> Iterator[Connection]:
        """Commits durably on leaving, or rolls back on an error."""
        with self._writer, self.engine.begin() as connection:
            # A transaction that starts as a reader fails at once, with no waiting, if it later needs to write.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        self.engine.dispose()


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # We say BEGIN ourselves.
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "case_sensitive_like=ON"):
        connection.execute(f"PRAGMA {pragma}")
