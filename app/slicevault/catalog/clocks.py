"""Named times that every process shares: when periodic work is next due, and when a role was last seen."""

import time

from sqlalchemy import Connection, delete, insert, select, update

from slicevault.catalog.database import Catalog
from slicevault.catalog.tables import clocks


def get(connection: Connection, name: str) -> float | None:
    return connection.scalar(select(clocks.c.at).filter_by(name=name))


def put(connection: Connection, name: str, at: float) -> None:
    if not connection.execute(update(clocks).filter_by(name=name).values(at=at)).rowcount:
        connection.execute(insert(clocks), {"name": name, "at": at})


def clear(connection: Connection, name: str) -> None:
    connection.execute(delete(clocks).filter_by(name=name))


def take_turn(catalog: Catalog, name: str, every_seconds: float) -> bool:
    """True for one caller in each period."""
    with catalog.read() as connection:
        due = get(connection, name)
    if due is not None and due > time.time():
        return False
    with catalog.write() as connection:
        if get(connection, name) != due:
            return False
        put(connection, name, time.time() + every_seconds)
    return True
