"""Gives the studies and series of version 1 the forms that matching now expects."""

from sqlalchemy import Connection, Table, bindparam, select, update

from slicevault.catalog import requests
from slicevault.catalog.attributes import Level, attributes_of, column_values
from slicevault.catalog.tables import series, studies

_BATCH = 5000


def normalise(connection: Connection) -> None:
    """This is not in the migration, which would need a second copy of how text is folded."""
    _normalise(connection, studies, Level.PATIENT, Level.STUDY)
    _normalise(connection, series, Level.SERIES)


def _normalise(connection: Connection, table: Table, *levels: Level) -> None:
    last, change = 0, update(table).where(table.c.id == bindparam("row"))
    while rows := connection.execute(select(table).where(table.c.id > last).order_by(table.c.id).limit(_BATCH)).all():
        changes = [{"row": row.id} | column_values(levels[-1], attributes_of(row, *levels).__getitem__) for row in rows]
        connection.execute(change, changes)
        for values in changes if table is series else ():
            requests.follow(connection, values["row"], {}, values)
        last = rows[-1].id
