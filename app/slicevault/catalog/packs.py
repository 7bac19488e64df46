"""Packed sets: pointing a set at its pack, and what checks of the pack have found."""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from slicevault.catalog import counters, garbage
from slicevault.catalog.database import Catalog
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.jobs import LeaseLostError
from slicevault.catalog.removal import originals_of
from slicevault.catalog.sets import SetRow
from slicevault.catalog.tables import SetState, instances, sets

_IN_USE = select(sets.c.pack_key).where(sets.c.pack_key.in_(bindparam("keys", expanding=True)))
_IS_OLDER = sets.c.pack_version.is_(None) & sets.c.pack_key.is_not(None)
_OVERDUE = select(sets).where(sets.c.verified_at < bindparam("before")).order_by(sets.c.verified_at).limit(1)


class NewPack(NamedTuple):
    key: str
    moved: Mapping[Instance, Mapping[str, Any]]  # each instance's new values
    set_values: Mapping[str, Any]


def switch(connection: Connection, old: Sequence[SetRow], new: Sequence[NewPack]) -> list[int]:
    """Makes a set of each new pack in place of the `old` sets, and lists what their instances were in as garbage.

    Returns their ids. The first is that of the first old set. Raises LeaseLostError if a set has changed since its row
    was read.
    """
    for row in old:
        unchanged = update(sets).where(sets.c.id == row.id, sets.c.revision == row.revision)
        if not connection.execute(unchanged.values(revision=row.revision + 1)).rowcount:
            raise LeaseLostError
    set_ids = [old[0].id, *(add_found(connection, each.key, 0) for each in new[1:])]
    sizes = [sum(instance.size for instance in each.moved) for each in new[1:]]
    sizes.insert(0, max(0, sum(row.original_bytes for row in old) - sum(sizes)))
    for set_id, size, (key, moved, set_values) in zip(set_ids, sizes, new, strict=True):
        in_pack = {"set_id": set_id, "object_key": key, "damage": None}
        rows = [{"row_id": instance.id, **in_pack, **values} for instance, values in moved.items()]
        connection.execute(update(instances).where(instances.c.id == bindparam("row_id")), rows)
        connection.execute(
            update(sets)
            .filter_by(id=set_id)
            .values(
                state=SetState.PACKED,
                pack_key=key,
                modality=old[0].modality,
                choice=old[0].choice,
                last_arrival=max(row.last_arrival for row in old),
                instance_count=len(moved),
                original_bytes=size,
                packed_at=time.time(),
                verified_at=time.time(),
                damage=None,
                error=None,
                mirrored=False,
                **set_values,
            )
        )
        garbage.forget(connection, [key])
        garbage.add(connection, *originals_of(moved))
    connection.execute(delete(sets).where(sets.c.id.in_([row.id for row in old[1:]])))
    garbage.add(
        connection, *(Garbage(row.pack_key, row.stored_bytes, is_original=False) for row in old if row.pack_key)
    )
    return set_ids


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


def in_use_among(connection: Connection, pack_keys: Collection[str]) -> set[str]:
    return set(connection.scalars(_IN_USE, {"keys": list(pack_keys)}))


def set_with(connection: Connection, pack_key: str) -> int | None:
    return connection.scalar(select(sets.c.id).filter_by(pack_key=pack_key))


def every_key(catalog: Catalog) -> Iterator[str]:
    keys, key = [""], sets.c.pack_key
    while True:
        with catalog.read() as connection:
            keys = list(connection.scalars(select(key).where(key > keys[-1]).order_by(key).limit(1000)))
        if not keys:
            return
        yield from keys


def sample_keys(connection: Connection, count: int) -> set[str]:
    """Of the oldest and the newest packs."""
    keys = select(sets.c.pack_key).where(sets.c.pack_key.is_not(None)).limit(count // 2)
    return {key for order in (sets.c.id, sets.c.id.desc()) for key in connection.scalars(keys.order_by(order))}


def next_older(connection: Connection, after_set: int) -> int | None:
    """The next set whose pack is of version 1, and is not known to be damaged."""
    following = select(sets.c.id).where(_IS_OLDER, sets.c.id > after_set, sets.c.damage.is_(None))
    return connection.scalar(following.order_by(sets.c.id).limit(1))


def count_older(connection: Connection) -> int:
    return counters.total(counters.read(connection), counters.OLDER_PACKS).number


def codecs_in_use(connection: Connection) -> set[str]:
    return {key.codec for key in counters.read(connection) if key.codec}


def request_check(connection: Connection, set_id: int) -> None:
    """Puts a pack first in line for the scrub, unless it is known to be damaged."""
    unsuspected = update(sets).where(sets.c.id == set_id, sets.c.damage.is_(None), sets.c.verified_at > 0)
    connection.execute(unsuspected.values(verified_at=0))


def request_checks(connection: Connection, only_damaged: bool) -> None:
    which = sets.c.damage.is_not(None) if only_damaged else sets.c.verified_at > 0
    connection.execute(update(sets).where(which, sets.c.pack_key.is_not(None)).values(verified_at=0))


def longest_unchecked(connection: Connection, checked_before: float) -> SetRow | None:
    return connection.execute(_OVERDUE, {"before": checked_before}).first()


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
