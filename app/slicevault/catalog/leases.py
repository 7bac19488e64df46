"""Names of work that one process at a time may do. A lease that is not renewed runs out."""

import time
from collections.abc import Collection

from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from slicevault.catalog.tables import leases

SECONDS = 15


def taken(connection: Connection) -> set[str]:
    return set(connection.scalars(select(leases.c.name).where(_is_live())))


def take(connection: Connection, name: str, holder: str) -> bool:
    connection.execute(delete(leases).where(leases.c.name == name, ~_is_live() | (leases.c.holder == holder)))
    if connection.scalar(select(leases.c.name).filter_by(name=name)):
        return False
    connection.execute(insert(leases), {"name": name, "holder": holder, "until": time.time() + SECONDS})
    return True


def renew(connection: Connection, names: Collection[str], holder: str) -> set[str]:
    """Returns those that are still the holder's."""
    own = update(leases).where(leases.c.name.in_(names), leases.c.holder == holder)
    return set(connection.scalars(own.values(until=time.time() + SECONDS).returning(leases.c.name)))


def give_up(connection: Connection, name: str, holder: str) -> None:
    connection.execute(delete(leases).filter_by(name=name, holder=holder))


def end_all(connection: Connection) -> None:
    """Where no holder can be alive."""
    connection.execute(delete(leases))


def _is_live() -> ColumnElement[bool]:
    """One that ends too far ahead was taken before the clock was set back."""
    now = time.time()
    return leases.c.until.between(now, now + 2 * SECONDS)
