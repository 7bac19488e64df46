"""Conflicts: objects that came under the SOP Instance UID of a different one, and wait for the admin to choose."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, insert, select

from slicevault.catalog.garbage import add_garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.tables import conflicts


def add(connection: Connection, sop_instance_uid: str, dataset_sha256: bytes, location: Mapping[str, Any]) -> bool:
    """False if a conflict with the same data set is there already."""
    row = {"sop_instance_uid": sop_instance_uid, "dataset_sha256": dataset_sha256}
    if connection.execute(select(conflicts.c.id).filter_by(**row)).first():
        return False
    connection.execute(insert(conflicts), {**row, **location})
    return True


def every(connection: Connection) -> list[Instance]:
    return _as_instances(connection)


def get(connection: Connection, conflict_id: int) -> Instance | None:
    return next(iter(_as_instances(connection, conflicts.c.id == conflict_id)), None)


def with_uid(connection: Connection, sop_instance_uid: str) -> list[Instance]:
    return _as_instances(connection, conflicts.c.sop_instance_uid == sop_instance_uid)


def with_any_uid(connection: Connection, uids: Collection[str]) -> list[Instance]:
    """Conflicts are few and the UIDs may be many, so they are compared here."""
    return [each for each in every(connection) if each.sop_instance_uid in uids]


def remove(connection: Connection, conflict: Instance) -> None:
    """The row alone, for a conflict whose object becomes an instance."""
    connection.execute(delete(conflicts).filter_by(id=conflict.id))


def discard(connection: Connection, conflict: Instance) -> None:
    remove(connection, conflict)
    add_garbage(connection, conflict.object_key, conflict.size, is_original=False)


def _as_instances(connection: Connection, *where: ColumnElement[bool]) -> list[Instance]:
    """In this shape they are read like any instance. The ids are the conflicts' own."""
    return [
        Instance(
            id=row.id,
            study_instance_uid="",
            series_instance_uid="",
            sop_instance_uid=row.sop_instance_uid,
            sop_class_uid="",
            transfer_syntax_uid="",
            size=row.size,
            sha256=row.sha256,
            received_at=row.received_at,
            set_id=0,
            object_key=row.object_key,
            member=None,
        )
        for row in connection.execute(select(conflicts).where(*where).order_by(conflicts.c.id))
    ]
