"""Which objects the mirror is known to have."""

from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, func, null, select, update

from slicevault.catalog.tables import SetState, conflicts, decisions, instances, sets, tombstones

_UNPACKED = instances.c.set_id.in_(select(sets.c.id).where(sets.c.state.in_((SetState.OPEN, SetState.CLOSED))))

# In the order in which they are copied: without its tombstone, the mirror would bring a deleted image back.
_WANTING: tuple[Select[Any, Any, Any], ...] = (
    select(tombstones.c.object_key, tombstones.c.size, null()).where(~tombstones.c.mirrored, tombstones.c.applied),
    select(decisions.c.object_key, decisions.c.size, null()).where(~decisions.c.mirrored),
    select(*instances.c["object_key", "size", "sop_instance_uid"]).where(_UNPACKED, ~instances.c.mirrored),
    select(*conflicts.c["object_key", "size", "sop_instance_uid"]).where(~conflicts.c.mirrored),
    select(sets.c.pack_key, sets.c.stored_bytes.label("size"), null())
    .where(~sets.c.mirrored, sets.c.pack_key.is_not(None))
    .order_by(sets.c.id.desc()),
)
_SUMS = [select(func.count(), func.sum(each.order_by(None).subquery().c.size)) for each in _WANTING]


class Wanted(NamedTuple):
    object_key: str
    size: int
    sop_instance_uid: str | None  # of an original


def wanted(connection: Connection, limit: int, leaving_out: Collection[str]) -> list[Wanted]:
    """The most urgent of the objects that it lacks."""
    for statement in _WANTING:
        rows = connection.execute(statement.limit(limit + len(leaving_out)))
        if found := [Wanted(*row) for row in rows if row[0] not in leaving_out]:
            return found
    return []


def backlog(connection: Connection) -> tuple[int, int]:
    """The number of objects that it lacks, and their bytes."""
    sums = [connection.execute(statement).one() for statement in _SUMS]
    return sum(count for count, _ in sums), sum(int(size or 0) for _, size in sums)


def mark(connection: Connection, object_key: str, sop_instance_uid: str | None, is_mirrored: bool) -> bool:
    """False if the catalog no longer lists the object."""
    if sop_instance_uid is None:
        changes = [update(sets).filter_by(pack_key=object_key)]
        changes += [update(table).filter_by(object_key=object_key) for table in (tombstones, decisions)]
    else:
        original = {"sop_instance_uid": sop_instance_uid, "object_key": object_key}
        changes = [update(instances).filter_by(**original), update(conflicts).filter_by(**original)]
    return any(connection.execute(change.values(mirrored=is_mirrored)).rowcount for change in changes)


def forget_all(connection: Connection) -> None:
    connection.execute(update(instances).where(_UNPACKED).values(mirrored=False))
    for table in (sets, conflicts, tombstones, decisions):
        connection.execute(update(table).where(table.c.mirrored).values(mirrored=False))
