"""A set until it is packed: it opens, fills and closes. Also which sets are worth merging."""

import time
from collections.abc import Collection
from typing import Any, TypeAlias

from sqlalchemy import ColumnElement, Connection, Row, bindparam, func, insert, select, true, update

from slicevault.catalog import jobs
from slicevault.catalog.prepared import Prepared
from slicevault.catalog.tables import SetState, instances, series, sets, studies

MOST_BYTES = 256 << 20
MOST_INSTANCES = 10_000
SMALL_BYTES, SMALL_INSTANCES = MOST_BYTES // 4, 64  # A set below both gains by merging.
_MOST_RELATED_BYTES = 16 * MOST_BYTES  # that one job packs again

SetRow: TypeAlias = Row[Any]

_GET = select(sets).where(sets.c.id == bindparam("id"))
_JOIN = Prepared(
    update(sets)
    .where(
        sets.c.open_key == bindparam("key"),
        sets.c.original_bytes + bindparam("size") <= MOST_BYTES,
        sets.c.instance_count < bindparam("most"),
    )
    .values(
        instance_count=sets.c.instance_count + 1,
        original_bytes=sets.c.original_bytes + bindparam("size"),
        stored_bytes=sets.c.stored_bytes + bindparam("size"),
        last_arrival=bindparam("now"),
    )
    .returning(sets.c.id)
)


def like_key(series_id: int, modality: str, layout: str) -> str:
    return f"{series_id} {modality} {layout}"


def with_layout(own: SetRow, layout: str) -> dict[str, str]:
    """The columns that change when a set's layout does."""
    return {"layout": layout, "like_key": own.like_key.removesuffix(own.layout) + layout}


def join(connection: Connection, series_id: int, modality: str, layout: str, size: int) -> int:
    """Count a new instance into the open set of its kind, opening one if there is none or it is full."""
    key, now = like_key(series_id, modality, layout), time.time()
    if joined := _JOIN.first(connection, {"key": key, "size": size, "now": now, "most": MOST_INSTANCES}):
        return joined[0]
    _close(connection, sets.c.open_key == key)
    counts = {"instance_count": 1, "original_bytes": size, "stored_bytes": size, "last_arrival": now}
    row = {"modality": modality, "layout": layout, "like_key": key, "open_key": key, "state": SetState.OPEN, **counts}
    return connection.execute(insert(sets).returning(sets.c.id), row).scalar_one()


def any_exists(connection: Connection) -> bool:
    return connection.scalar(select(sets.c.id).limit(1)) is not None


def unpacked_bytes(connection: Connection) -> int:
    waiting = sets.c.state.in_((SetState.OPEN, SetState.CLOSED))
    return int(connection.scalar(select(func.sum(sets.c.original_bytes)).where(waiting)) or 0)


def any_quiet(connection: Connection, quiet_seconds: float) -> bool:
    return connection.scalar(select(sets.c.id).where(_is_quiet(quiet_seconds)).limit(1)) is not None


def close_quiet(connection: Connection, quiet_seconds: float) -> None:
    _close(connection, _is_quiet(quiet_seconds))


def close(connection: Connection, set_ids: Collection[int] | None = None) -> list[int]:
    """Closes those of these sets that are open, or all open sets. Returns the ids of those that it closed."""
    return _close(connection, true() if set_ids is None else sets.c.id.in_(set_ids))


def _is_quiet(quiet_seconds: float) -> ColumnElement[bool]:
    return (sets.c.state == SetState.OPEN) & (
        (sets.c.last_arrival <= time.time() - quiet_seconds) | (sets.c.original_bytes >= MOST_BYTES)
    )


def _close(connection: Connection, which: ColumnElement[bool]) -> list[int]:
    """Each set that closes gets a job to pack it."""
    closing = update(sets).where(which, sets.c.state == SetState.OPEN).values(state=SetState.CLOSED, open_key=None)
    set_ids = list(connection.scalars(closing.returning(sets.c.id)))
    for set_id in set_ids:
        jobs.add(connection, jobs.PACK, set_id)
    return set_ids


def get(connection: Connection, set_id: int) -> SetRow | None:
    return connection.execute(_GET, {"id": set_id}).first()


def following(connection: Connection, set_id: int) -> SetRow | None:
    return connection.execute(select(sets).where(sets.c.id > set_id).order_by(sets.c.id).limit(1)).first()


def choose_codec(connection: Connection, set_id: int, choice: dict[str, Any] | None) -> bool:
    """False if there is no such set. A job that is packing it now has to start again."""
    change = update(sets).filter_by(id=set_id).values(choice=choice, revision=sets.c.revision + 1)
    return bool(connection.execute(change).rowcount)


def clear_error(connection: Connection, set_id: int) -> None:
    connection.execute(update(sets).filter_by(id=set_id).values(error=None))


def merge_partners(connection: Connection, own: SetRow) -> list[SetRow]:
    """Packed sets that are worth trying in one pack with this one, and that fit in it.

    A partner has at most four times the instances gathered so far, so that a trickle of latecomers
    does not make us encode a large set again and again.
    """
    if own.state != SetState.PACKED or own.max_error or own.damage or own.original_bytes >= SMALL_BYTES:
        return []
    alike = sets.c.pool_key == own.pool_key if own.pool_key else sets.c.like_key == own.like_key
    candidates = select(sets).where(
        alike,
        sets.c.id != own.id,
        sets.c.state == SetState.PACKED,
        sets.c.max_error == 0,
        sets.c.error.is_(None),
        sets.c.damage.is_(None),
        sets.c.original_bytes < SMALL_BYTES,
    )
    partners: list[SetRow] = []
    count, size = own.instance_count, own.original_bytes
    for other in connection.execute(candidates.order_by(sets.c.instance_count, sets.c.id.desc()).limit(64)):
        worthwhile = other.instance_count <= max(4 * count, SMALL_INSTANCES // 8) and other.choice == own.choice
        if worthwhile and size + other.original_bytes <= MOST_BYTES and count + other.instance_count <= MOST_INSTANCES:
            partners.append(other)
            count, size = count + other.instance_count, size + other.original_bytes
    return partners


def neighbours_in_study(connection: Connection, own: SetRow, study_instance_uid: str) -> list[SetRow]:
    """The study's other sets that could share a pack with this one: closed, sound, lossless, and of its kind."""
    if own.max_error or own.pool_key:
        return []
    in_study = select(instances.c.set_id).select_from(instances.join(series).join(studies))
    in_study = in_study.where(studies.c.study_instance_uid == study_instance_uid)
    candidates = select(sets).where(
        sets.c.id.in_(in_study),
        sets.c.id != own.id,
        sets.c.modality == own.modality,
        sets.c.state != SetState.OPEN,
        sets.c.max_error == 0,
        *(column.is_(None) for column in sets.c["pool_key", "error", "damage"]),
    )
    found, size = [], own.original_bytes
    for row in connection.execute(candidates.order_by(sets.c.id.desc())):
        shapes = {each.layout.partition(" ")[0] for each in (own, row)} - {"bytes"}  # Version 1 knew no other.
        if len(shapes) <= 1 and row.choice == own.choice and size + row.original_bytes <= _MOST_RELATED_BYTES:
            found.append(row)
            size += row.original_bytes
    return found
