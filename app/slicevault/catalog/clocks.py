"""Named times that every process shares: when periodic work is next due, and when a role was last seen."""

import time

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from slicevault.catalog.database import Catalog
from slicevault.catalog.tables import clocks

NEEDS_REBUILD = "needs rebuild"  # set while a rebuild is unfinished, and to 0 in a backup's catalog
_SLACK_SECONDS = 2  # between hosts

# The sweep runs these each second, and building a statement costs more than running it.
_GET = select(clocks.c.at, clocks.c.stamped_at).where(clocks.c.name == bindparam("name"))
_AT = _GET.with_only_columns(clocks.c.at)  # Every version has this column, and an older backup is read as it is.
_UPDATE = update(clocks).where(clocks.c.name == bindparam("wanted"))


def get(connection: Connection, name: str) -> float | None:
    return connection.scalar(_AT, {"name": name})


def put(connection: Connection, name: str, at: float) -> None:
    values = {"at": at, "stamped_at": time.time()}
    if not connection.execute(_UPDATE, {"wanted": name, **values}).rowcount:
        connection.execute(insert(clocks), {"name": name, **values})


def clear(connection: Connection, name: str) -> None:
    connection.execute(delete(clocks).filter_by(name=name))


def take_turn(catalog: Catalog, name: str, every_seconds: float) -> bool:
    """True for one caller in each period."""
    with catalog.read() as connection:
        if not is_due(connection, name):
            return False
    with catalog.write(f"clock {name}") as connection:
        if not is_due(connection, name):
            return False
        put(connection, name, time.time() + every_seconds)
    return True


def is_due(connection: Connection, name: str) -> bool:
    """A turn that seems to have been taken in the future is over, since the clock has been set back."""
    row, now = connection.execute(_GET, {"name": name}).first(), time.time()
    return row is None or row.at <= now or row.stamped_at > now + _SLACK_SECONDS
