"""Packed sets: pointing a set at its pack, and what checks of the pack have found."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from slicevault.catalog import garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.jobs import LeaseLostError
from slicevault.catalog.sets import SetRow
from slicevault.catalog.tables import SetState, instances, sets


def switch(
    connection: Connection,
    old: Sequence[SetRow],
    moved: Mapping[Instance, Mapping[str, Any]],
    pack_key: str,
    set_values: Mapping[str, Any],
) -> None:
    """Makes the `old` sets one, in a new pack, and lists the objects that their instances were in as garbage.

    `moved` has each instance's new values. Raises LeaseLostError if a set has changed since its row was read.
    """
    own = old[0]
    for row in old:
        unchanged = update(sets).where(sets.c.id == row.id, sets.c.revision == row.revision)
        if not connection.execute(unchanged.values(revision=row.revision + 1)).rowcount:
            raise LeaseLostError
    in_pack = {"set_id": own.id, "object_key": pack_key, "damage": None}
    rows = [{"row_id": instance.id, **in_pack, **values} for instance, values in moved.items()]
    connection.execute(update(instances).where(instances.c.id == bindparam("row_id")), rows)
    connection.execute(delete(sets).where(sets.c.id.in_([row.id for row in old[1:]])))
    connection.execute(
        update(sets)
        .filter_by(id=own.id)
        .values(
            state=SetState.PACKED,
            pack_key=pack_key,
            instance_count=len(moved),
            original_bytes=sum(row.original_bytes for row in old),
            packed_at=time.time(),
            verified_at=time.time(),
            damage=None,
            error=None,
            **set_values,
        )
    )
    garbage.forget(connection, [pack_key])
    garbage.add_originals(connection, {each.object_key: each.size for each in moved if each.member is None})
    for row in old:
        if row.pack_key:
            garbage.add_garbage(connection, row.pack_key, row.stored_bytes, is_original=False)


def add_found(connection: Connection, pack_key: str, size: int) -> int:
    """An empty set for a pack that was found in storage. `describe_found` completes it."""
    blank = {"modality": "", "layout": "", "like_key": "", "instance_count": 0, "original_bytes": 0, "last_arrival": 0}
    row = {"state": SetState.PACKED, "pack_key": pack_key, "stored_bytes": size, **blank}
    return connection.execute(insert(sets).returning(sets.c.id), row).scalar_one()


def describe_found(connection: Connection, set_id: int, values: Mapping[str, Any]) -> None:
    """The scrub checks it next. A set that got no instance is removed."""
    if values["instance_count"]:
        connection.execute(update(sets).filter_by(id=set_id).values({**values, "verified_at": 0}))
    else:
        connection.execute(delete(sets).filter_by(id=set_id))


def is_in_use(connection: Connection, pack_key: str) -> bool:
    return connection.scalar(select(sets.c.id).filter_by(pack_key=pack_key)) is not None


def codecs_in_use(connection: Connection) -> set[str]:
    return set(connection.scalars(select(sets.c.codec).where(sets.c.codec.is_not(None)).distinct()))


def request_check(connection: Connection, set_id: int) -> None:
    """Puts a pack first in line for the scrub, unless it is known to be damaged."""
    unsuspected = update(sets).where(sets.c.id == set_id, sets.c.damage.is_(None), sets.c.verified_at > 0)
    connection.execute(unsuspected.values(verified_at=0))


def longest_unchecked(connection: Connection, checked_before: float) -> SetRow | None:
    overdue = select(sets).where(sets.c.verified_at < checked_before)
    return connection.execute(overdue.order_by(sets.c.verified_at).limit(1)).first()


def record_check(connection: Connection, row: SetRow, flaw: str | None, damage: Mapping[Instance, str | None]) -> bool:
    """False, with nothing recorded, if the set has changed since its row was read."""
    values = {"verified_at": time.time() if row.pack_key else None, "damage": flaw}
    if not connection.execute(update(sets).filter_by(id=row.id, revision=row.revision).values(values)).rowcount:
        return False
    for instance, cause in damage.items():
        if instance.damage != cause:
            connection.execute(update(instances).filter_by(id=instance.id).values(damage=cause))
    return True


def oldest_check(connection: Connection) -> float | None:
    return connection.scalar(select(func.min(sets.c.verified_at)).where(sets.c.verified_at > 0))


def latest_check(connection: Connection) -> float | None:
    return connection.scalar(select(func.max(sets.c.verified_at))) or None


def count_damaged(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(sets.c.damage.is_not(None))).scalar_one()
