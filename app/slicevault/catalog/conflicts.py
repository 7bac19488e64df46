"""Conflicts: objects that came under the SOP Instance UID of a different one, and wait for the admin to choose."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import Connection, Result, bindparam, delete, insert, select

from slicevault.catalog import garbage
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.tables import conflicts

_EVERY = select(conflicts).order_by(conflicts.c.id)
_WITH_UID = _EVERY.where(conflicts.c.sop_instance_uid == bindparam("uid"))


def add(connection: Connection, sop_instance_uid: str, dataset_sha256: bytes, location: Mapping[str, Any]) -> bool:
    """False if a conflict with the same data set is there already."""
    if with_dataset(connection, sop_instance_uid, dataset_sha256):
        return False
    row = {"sop_instance_uid": sop_instance_uid, "dataset_sha256": dataset_sha256}
    connection.execute(insert(conflicts), {**row, **location})
    return True


def every(connection: Connection) -> list[Instance]:
    return _as_instances(connection.execute(_EVERY))


def get(connection: Connection, conflict_id: int) -> Instance | None:
    return next(iter(_as_instances(connection.execute(_EVERY.filter_by(id=conflict_id)))), None)


def with_uid(connection: Connection, sop_instance_uid: str) -> list[Instance]:
    return _as_instances(connection.execute(_WITH_UID, {"uid": sop_instance_uid}))


def with_dataset(connection: Connection, sop_instance_uid: str, dataset_sha256: bytes) -> list[Instance]:
    return _as_instances(
        connection.execute(_WITH_UID.filter_by(dataset_sha256=dataset_sha256), {"uid": sop_instance_uid})
    )


def with_any_uid(connection: Connection, uids: Collection[str]) -> list[Instance]:
    """Conflicts are few and the UIDs may be many, so they are compared here."""
    return [each for each in every(connection) if each.sop_instance_uid in uids]


def remove(connection: Connection, conflict: Instance) -> None:
    """The row alone, for a conflict whose object becomes an instance."""
    connection.execute(delete(conflicts).filter_by(id=conflict.id))


def discard(connection: Connection, conflict: Instance) -> None:
    remove(connection, conflict)
    original = Garbage(
        conflict.object_key, conflict.size, is_original=False, sop_instance_uid=conflict.sop_instance_uid
    )
    garbage.add(connection, original)


def _as_instances(rows: Result[Any]) -> list[Instance]:
    """In this shape they are read like any instance. The ids are the conflicts' own."""
    return [
        Instance.unlisted(
            id=row.id,
            sop_instance_uid=row.sop_instance_uid,
            size=row.size,
            sha256=row.sha256,
            received_at=row.received_at,
            token=row.token,
            object_key=row.object_key,
        )
        for row in rows
    ]
