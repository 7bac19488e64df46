"""The keys of packs, tombstones and decisions that have come or gone, for backups. Triggers add them.

A backup adds a bookmark with a random name as it starts and as it ends. A catalog that has both has all that the run
saw, and every change since, whether or not it has been restored or rebuilt meanwhile.
"""

import secrets
import time
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select

from slicevault.catalog.tables import object_changes

KEEP_SECONDS = 30 * 86400
_LEAST_TRIMMED, _MOST_TRIMMED = 100, 5000
_ID, _AT = object_changes.c.id, object_changes.c.at


class Bookmark(NamedTuple):
    id: int
    name: str


def add_bookmark(connection: Connection) -> Bookmark:
    """Under the lock WHOLE, every change with a lower id has been committed."""
    row = {"object_key": secrets.token_hex(16), "at": time.time()}
    return Bookmark(connection.execute(insert(object_changes).returning(_ID), row).scalar_one(), str(row["object_key"]))


def has(connection: Connection, bookmark: Bookmark) -> bool:
    return connection.scalar(select(_ID).filter_by(id=bookmark.id, object_key=bookmark.name)) is not None


def remove(connection: Connection, bookmark: Bookmark) -> None:
    connection.execute(delete(object_changes).filter_by(id=bookmark.id, object_key=bookmark.name))


def latest(connection: Connection) -> int:
    return connection.scalar(select(func.max(_ID))) or 0


def count_after(connection: Connection, after: int) -> int:
    return connection.execute(select(func.count()).where(after < _ID, _AT.is_(None))).scalar_one()


def between(connection: Connection, after: int, last: int, most: int) -> dict[int, str]:
    changes = select(_ID, object_changes.c.object_key).where(after < _ID, last >= _ID, _AT.is_(None))
    return {row.id: row.object_key for row in connection.execute(changes.order_by(_ID).limit(most))}


def last_unneeded(connection: Connection) -> int | None:
    """The id up to which a batch can go, since no recent bookmark comes before it. None if that is only a few."""
    needed = min(connection.scalars(select(_ID).where(time.time() - KEEP_SECONDS < _AT)), default=None)
    oldest = select(_ID).where(*([] if needed is None else [needed > _ID])).order_by(_ID).limit(_MOST_TRIMMED)
    ids = connection.scalars(oldest).all()
    return ids[-1] if len(ids) >= _LEAST_TRIMMED else None


def trim(connection: Connection, last: int) -> None:
    """Only ever at the old end, so that a bookmark goes before the changes that follow it."""
    connection.execute(delete(object_changes).where(last >= _ID))
