"""Whole tables at a time: those that a backup copies, and those that a rebuild empties."""

from sqlalchemy import Connection, Table, delete, insert, select

from slicevault.catalog import tables
from slicevault.catalog.database import Catalog, lift_time_limit
from slicevault.catalog.facts import Fact

_BATCH = 5000
_NOT_RESTORED = (
    *("counters", "object_changes", "changes", "arriving_studies"),
    *("deliveries", "destinations", "leases", "sessions"),
)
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


def copy_tokens_and_peers(source: Catalog, target: Connection) -> None:
    with source.read() as connection:
        for table in (tables.tokens, tables.peers):
            target.execute(delete(table))
            _copy(connection, target, table)


def copy_for_a_restore(source: Connection, target: Connection) -> None:
    """Into a new catalog, whose triggers count the rows. Whatever would make it call other systems is left out."""
    lift_time_limit(source)
    for table in tables.metadata.sorted_tables:
        if table.name not in _NOT_RESTORED and not table.name.startswith("migration"):
            target.execute(delete(table))
            _copy(source, target, table)
    target.execute(delete(tables.object_changes))
    target.execute(delete(tables.facts).filter_by(name=Fact.CHANGES_TRIMMED))


def empty_rebuilt_tables(connection: Connection) -> None:
    lift_time_limit(connection)
    for name in _REBUILT:
        connection.execute(delete(tables.metadata.tables[name]))


def _copy(source: Connection, target: Connection, table: Table) -> None:
    with source.execute(select(table), execution_options={"yield_per": _BATCH}) as result:
        for rows in result.partitions():
            target.execute(insert(table), [row._asdict() for row in rows])
