"""Rows for the admin, newest first. Pages go by id and not by offset, so the last is as quick as the first."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, select

from slicevault.catalog.attributes import Level
from slicevault.catalog.search import joined
from slicevault.catalog.tables import instances, series, studies

Rows = list[dict[str, Any]]


def page(
    connection: Connection, table: Table, limit: int, before: int | None, *where: ColumnElement[bool]
) -> tuple[Rows, int | None]:
    """The rows, and the `before` that gives the next page if there is one."""
    statement = select(table).where(*where).order_by(table.c.id.desc()).limit(limit + 1)
    if table is instances:
        statement = statement.add_columns(studies.c.study_instance_uid, series.c.series_instance_uid)
        statement = statement.select_from(joined(Level.IMAGE))
    if before is not None:
        statement = statement.where(table.c.id < before)
    rows = [dict(row) for row in connection.execute(statement).mappings()]
    return rows[:limit], rows[limit - 1]["id"] if len(rows) > limit else None
