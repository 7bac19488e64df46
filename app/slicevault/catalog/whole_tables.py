"""Whole tables at a time: those that a backup copies, and those that a rebuild empties."""

from collections.abc import Iterator

from sqlalchemy import Connection, Table, delete, func, insert, select

from slicevault.catalog import tables
from slicevault.catalog.database import Catalog, lift_time_limit

_BATCH = 5000
_REBUILT = (
    "instance_references",
    "rejections",
    "instances",
    "descriptions",
    "jobs",
    "sets",
    "series",
    "studies",
    "conflicts",
    "garbage",
)


def copy_admin_tables(source: Catalog, target: Connection) -> None:
    """The tables that cannot be rebuilt from objects. The audit log only grows, so only its new rows are copied."""
    for table in (tables.tokens, tables.peers):
        target.execute(delete(table))
    for table in (tables.tokens, tables.peers, tables.audit):
        for rows in _batches(source, table, target.scalar(select(func.max(table.c.id))) or 0):
            target.execute(insert(table), rows)


def empty_rebuilt_tables(connection: Connection) -> None:
    lift_time_limit(connection)
    for name in _REBUILT:
        connection.execute(delete(tables.metadata.tables[name]))


def _batches(source: Catalog, table: Table, last: int) -> Iterator[list[dict[str, object]]]:
    while True:
        with source.read() as connection:
            rows = connection.execute(select(table).where(table.c.id > last).order_by(table.c.id).limit(_BATCH)).all()
        if not rows:
            return
        yield [row._asdict() for row in rows]
        last = rows[-1].id
