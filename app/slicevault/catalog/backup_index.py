"""A backup's list of its objects, by which it is verified and by which the next run knows what is sound."""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

INDEX_NAME = "backup.sqlite"

Stamp = tuple[int, int]  # a file's size, and when it last changed

_BATCH = 1000
_SCHEMA = """
CREATE TABLE IF NOT EXISTS objects (key TEXT PRIMARY KEY, size INTEGER, changed INTEGER, run INTEGER) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS spare ON objects (key) WHERE run IS NULL;
CREATE INDEX IF NOT EXISTS unsound ON objects (key) WHERE size IS NULL AND run IS NOT NULL;
CREATE TABLE IF NOT EXISTS state (name TEXT PRIMARY KEY, value TEXT NOT NULL);
"""


class DamagedIndexError(Exception):
    pass


class BackupIndex:
    """An object's `run` is the last that needed it, and NULL if it is spare. Only a sound one has a stamp."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def get(self, name: str) -> Any:
        row = self._connection.execute("SELECT value FROM state WHERE name = ?", [name]).fetchone()
        return row and json.loads(row[0])

    def put(self, **values: Any) -> None:
        """It commits, with all that was noted before."""
        rows = [(name, json.dumps(value)) for name, value in values.items()]
        self._connection.executemany("REPLACE INTO state VALUES (?, ?)", rows)
        self._connection.commit()

    def find(self, key: str) -> tuple[Stamp | None, int | None]:
        """Its stamp and its run."""
        row = self._connection.execute("SELECT size, changed, run FROM objects WHERE key = ?", [key]).fetchone()
        if row is None:
            return None, None
        size, changed, run = row
        return None if size is None else (size, changed), run

    def note_needed(self, key: str, stamp: Stamp | None, run: int) -> None:
        self._connection.execute("REPLACE INTO objects VALUES (?, ?, ?, ?)", [key, *(stamp or (None, None)), run])

    def note_unsound(self, key: str) -> None:
        self._connection.execute("UPDATE objects SET size = NULL, changed = NULL WHERE key = ?", [key])
        self._connection.commit()

    def note_spare(self, key: str) -> None:
        self._connection.execute("UPDATE objects SET run = NULL WHERE key = ?", [key])

    def note_present(self, keys: Iterable[str]) -> None:
        """Those that are not known are spare."""
        self._connection.executemany("INSERT OR IGNORE INTO objects (key) VALUES (?)", ([key] for key in keys))

    def spare_all_but(self, run: int, prefix: str) -> None:
        among = "key > ?1 AND key < ?1 || char(1114111)"
        self._connection.execute(f"UPDATE objects SET run = NULL WHERE {among} AND run != ?2", [prefix, run])

    def forget(self, keys: Iterable[str]) -> None:
        self._connection.executemany("DELETE FROM objects WHERE key = ?", ([key] for key in keys))

    def needed(self, after: str = "") -> Iterator[str]:
        return self._keys("run IS NOT NULL", after)

    def unsound(self) -> Iterator[str]:
        return self._keys("size IS NULL AND run IS NOT NULL", "", "INDEXED BY unsound")

    def spare(self) -> Iterator[str]:
        return self._keys("run IS NULL", "", "INDEXED BY spare")

    def _keys(self, condition: str, after: str, hint: str = "") -> Iterator[str]:
        query = f"SELECT key FROM objects {hint} WHERE {condition} AND key > ? ORDER BY key LIMIT {_BATCH}"
        while keys := [key for (key,) in self._connection.execute(query, [after])]:
            yield from keys
            after = keys[-1]


@contextlib.contextmanager
def open_index(folder: Path, is_read_only: bool = False) -> Iterator[BackupIndex]:
    """Raises DamagedIndexError, or OSError if it cannot be used now."""
    path = (folder / INDEX_NAME).absolute()
    if not is_read_only and not path.exists():
        path.touch(0o600)
    try:
        uri = f"{path.as_uri()}?mode={'ro' if is_read_only else 'rw'}"
        with contextlib.closing(sqlite3.connect(uri, timeout=60, uri=True)) as connection:
            if not is_read_only:
                connection.executescript(_SCHEMA)
            yield BackupIndex(connection)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise DamagedIndexError(f"{path} is damaged.") from None
        raise OSError(f"Cannot use {path}: {error}") from None
