"""Statements that run for every image. On SQLite, SQLAlchemy's work around one takes longer than the statement."""

import sqlite3
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Insert, Select, Update
from sqlalchemy.dialects.sqlite import dialect
from sqlalchemy.exc import DBAPIError


class Prepared:
    """Only for text, numbers and bytes, which need no conversion. On SQLite a truth value comes back as 0 or 1."""

    def __init__(self, statement: Select[*tuple[Any, ...]] | Insert | Update) -> None:
        self._statement = statement
        self._compiled: dict[tuple[str, ...], tuple[str, dict[str, Any]]] = {}  # by the names of the values

    def first(self, connection: Connection, values: Mapping[str, Any]) -> Sequence[Any] | None:
        """Its first row, if it gives any."""
        if connection.dialect.name != "sqlite":
            result = connection.execute(self._statement, values)
            return result.first() if result.returns_rows else None
        text, constants = self._compiled.get(names := tuple(values)) or self._compile(names)
        driver: Any = connection.connection.dbapi_connection
        try:
            rows = driver.execute(text, {**constants, **values}).fetchall()
        except sqlite3.Error as error:
            raise DBAPIError.instance(text, None, error, sqlite3.Error) from error
        return rows[0] if rows else None

    def _compile(self, names: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
        compiled = self._statement.compile(dialect=dialect(paramstyle="named"), column_keys=list(names))
        self._compiled[names] = str(compiled), dict(compiled.construct_params(dict.fromkeys(names)) or {})
        return self._compiled[names]
