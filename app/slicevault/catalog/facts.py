"""Single values that describe the archive as a whole."""

from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from slicevault.catalog.tables import facts

_GET = select(facts.c.value).where(facts.c.name == bindparam("name"))


class Fact(StrEnum):
    ARCHIVE_ID = "archive id"
    STORE_IS_MARKED = "store is marked"  # From then on, a store without the id is the wrong one.
    MIRROR = "mirror"  # its `place`, and whether it `is_marked`
    MIRROR_CHECKPOINT = "mirror checkpoint"  # the id of the last that it was given
    MIRROR_PROBLEM = "mirror problem"  # why it is down
    RECOVERIES = "recoveries"  # what the catalog has had to learn from storage
    DESCRIBED = "described"  # "all", or how far what version 1 stored has been read again
    FULL_LOOK = "full look"  # how far the daily comparison with storage is
    SCRUB_THE_REST = "scrub the rest"  # how far the check of the objects that are in no set is
    REBUILD = "rebuild"  # what a rebuild that is under way began with, so that it can be resumed
    AUDIT_COPIED = "audit copied"  # in a backup: the id and the time of the last entry that it has of the archive's
    MENDED = "mended"  # how many damaged or missing copies have been written anew
    RECOUNTS = "recounts"  # how often the counters have been found wrong, and put right
    REPACKING = "repacking"  # how far the packing anew of older sets is, and what it has saved
    CHANGES_TRIMMED = "changes trimmed"  # the sequence of the last change that the feed has dropped
    VERSIONS_KEPT = "versions kept"  # how many removed objects a bucket has kept as old versions


def get(connection: Connection, name: Fact) -> Any:
    """None if it is not set."""
    return connection.scalar(_GET, {"name": name})


def put(connection: Connection, name: Fact, value: Any) -> None:
    if value is None:
        connection.execute(delete(facts).filter_by(name=name))
    elif not connection.execute(update(facts).filter_by(name=name).values(value=value)).rowcount:
        connection.execute(insert(facts), {"name": name, "value": value})


def count(connection: Connection, name: Fact, more: int) -> None:
    if more:
        put(connection, name, (get(connection, name) or 0) + more)
