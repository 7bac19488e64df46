"""The small objects of which the catalog has a copy: tombstones and decisions."""

from collections.abc import Iterator

from sqlalchemy import Connection, Table, select

from slicevault.catalog.database import Catalog
from slicevault.catalog.tables import decisions, tombstones

_BATCH = 1000


def every_key(catalog: Catalog) -> Iterator[str]:
    """Of those that have been read."""
    yield from keys_in(catalog, tombstones)
    yield from decision_keys(catalog)


def decision_keys(catalog: Catalog) -> Iterator[str]:
    return keys_in(catalog, decisions)


def keys_in(catalog: Catalog, table: Table) -> Iterator[str]:
    keys, key = [""], table.c.object_key
    readable = select(key).where(table.c.content.is_not(None)).order_by(key).limit(_BATCH)
    while True:
        with catalog.read() as connection:
            keys = list(connection.scalars(readable.where(key > keys[-1])))
        if not keys:
            return
        yield from keys


def content_of(connection: Connection, object_key: str) -> bytes | None:
    found = (
        connection.scalar(select(each.c.content).filter_by(object_key=object_key)) for each in (tombstones, decisions)
    )
    return next(filter(None, found), None)
