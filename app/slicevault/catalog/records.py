"""The small objects of which the catalog has a copy: tombstones and decisions."""

from collections.abc import Collection, Iterator

from sqlalchemy import Connection, Table, select

from slicevault.catalog.database import Catalog
from slicevault.catalog.tables import decisions, tombstones

Kind = Table
TOMBSTONES, DECISIONS = tombstones, decisions
_BATCH = 1000


def every_key(catalog: Catalog) -> Iterator[str]:
    """Of those that have been read."""
    yield from keys_in(catalog, tombstones)
    yield from decision_keys(catalog)


def decision_keys(catalog: Catalog) -> Iterator[str]:
    return keys_in(catalog, decisions)


def keys_in(catalog: Catalog, table: Table) -> Iterator[str]:
    keys = [""]
    while True:
        with catalog.read() as connection:
            keys = keys_after(connection, table, keys[-1], _BATCH)
        if not keys:
            return
        yield from keys


def keys_after(connection: Connection, table: Table, after: str, most: int) -> list[str]:
    key = table.c.object_key
    return list(
        connection.scalars(select(key).where(table.c.content.is_not(None), key > after).order_by(key).limit(most))
    )


def known_among(connection: Connection, object_keys: Collection[str]) -> set[str]:
    known = (
        select(each.c.object_key).where(each.c.object_key.in_(list(object_keys)), each.c.content.is_not(None))
        for each in (tombstones, decisions)
    )
    return {key for query in known for key in connection.scalars(query)}


def content_of(connection: Connection, object_key: str) -> bytes | None:
    found = (
        connection.scalar(select(each.c.content).filter_by(object_key=object_key)) for each in (tombstones, decisions)
    )
    return next(filter(None, found), None)
