"""The catalog's index of the tombstones in storage."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, insert, select, update

from slicevault.catalog.tables import tombstone_entries, tombstones

_BATCH = 1000
_ENTRIES = select(tombstone_entries).where(tombstone_entries.c.digest.in_(bindparam("digests", expanding=True)))


def add(connection: Connection, object_key: str, content: bytes, said: Iterable[tuple[str, str, str]]) -> None:
    """`said` is each entry's kind, digest and value. It is not applied yet."""
    rows = [{"kind": kind, "digest": digest, "value": value, "object_key": object_key} for kind, digest, value in said]
    if any(entry.object_key == object_key for entry in entries(connection, [row["digest"] for row in rows[:1]])):
        return
    connection.execute(delete(tombstones).filter_by(object_key=object_key))
    connection.execute(insert(tombstones), {"object_key": object_key, "size": len(content), "content": content})
    if rows:
        connection.execute(insert(tombstone_entries), rows)


def mark_applied(connection: Connection, object_key: str) -> None:
    connection.execute(update(tombstones).filter_by(object_key=object_key).values(applied=True))


def add_unreadable(connection: Connection, object_key: str) -> None:
    if connection.scalar(select(tombstones.c.size).filter_by(object_key=object_key)) is None:
        connection.execute(insert(tombstones), {"object_key": object_key, "size": 0})


def forget(connection: Connection, object_key: str) -> None:
    connection.execute(delete(tombstones).filter_by(object_key=object_key, applied=False))


def applied_among(connection: Connection, object_keys: Collection[str]) -> set[str]:
    applied = select(tombstones.c.object_key).where(tombstones.c.object_key.in_(object_keys), tombstones.c.applied)
    return set(connection.scalars(applied))


def unapplied(connection: Connection) -> set[str]:
    """Those that cannot be read, and those that are being applied or were when a process died."""
    return set(connection.scalars(select(tombstones.c.object_key).where(~tombstones.c.applied)))


def sample_keys(connection: Connection) -> list[str]:
    return list(connection.scalars(select(tombstones.c.object_key).limit(_BATCH)))


def entries(connection: Connection, digests: Collection[str]) -> Iterator[Row[Any]]:
    wanted = list(digests)
    for at in range(0, len(wanted), _BATCH):
        yield from connection.execute(_ENTRIES, {"digests": wanted[at : at + _BATCH]}).all()
