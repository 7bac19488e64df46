"""Conflicts: objects that came under the SOP Instance UID of a different one, or in another patient's study."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy import Connection, Result, bindparam, delete, exists, func, insert, select, update

from slicevault.catalog import garbage
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.patients import Patient
from slicevault.catalog.tables import conflicts, descriptions, instances, series, studies

Kind = Literal["uid", "patient", "mixed"]

_EVERY = select(conflicts).order_by(conflicts.c.id)
_WITH_UID = _EVERY.where(conflicts.c.sop_instance_uid == bindparam("uid"))


@dataclass
class Group:
    study_instance_uid: str
    kind: Kind
    patient_id: str
    issuer: str
    patient_name: str
    first_conflict: int | None = None
    first_uid: str | None = None
    count: int = 0
    senders: list[str] = field(default_factory=list)


def add(connection: Connection, sop_instance_uid: str, dataset_sha256: bytes, location: Mapping[str, Any]) -> bool:
    """False if a conflict with the same data set is there already."""
    if with_dataset(connection, sop_instance_uid, dataset_sha256):
        return False
    row = {"sop_instance_uid": sop_instance_uid, "dataset_sha256": dataset_sha256}
    connection.execute(insert(conflicts), {**row, **location})
    return True


def every(connection: Connection) -> list[Instance]:
    return _as_instances(connection.execute(_EVERY))


def following(connection: Connection, conflict_id: int, most: int) -> list[Instance]:
    later = _EVERY.where(conflicts.c.id > conflict_id).order_by(None).order_by(conflicts.c.id)
    return _as_instances(connection.execute(later.limit(most)))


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


def describe(connection: Connection, conflict: Instance, facts: Mapping[str, str]) -> None:
    connection.execute(update(conflicts).filter_by(id=conflict.id).values(facts))


def patient_of(connection: Connection, conflict: Instance) -> Patient:
    row = connection.execute(select(conflicts.c.patient_id, conflicts.c.issuer).filter_by(id=conflict.id)).one()
    return Patient(*row)


def of_patient(connection: Connection, patient: Patient, study: str | None = None) -> list[Instance]:
    rows = _EVERY.filter_by(patient_id=patient.id, issuer=patient.issuer)
    return _as_instances(connection.execute(rows if study is None else rows.filter_by(study_instance_uid=study)))


def in_study(connection: Connection, study: str) -> list[Instance]:
    """An empty UID gives those of version 1 that have yet to be read again."""
    return _as_instances(connection.execute(_EVERY.filter_by(study_instance_uid=study)))


def groups(connection: Connection, with_mixed: bool = True) -> list[Group]:
    """By study, kind and patient, with the other patients' instances that are listed in a study."""
    uid = conflicts.c.sop_instance_uid
    has_rival = exists().where(instances.c.sop_instance_uid == uid) | exists().where(instances.c.source_uid == uid)
    found: dict[tuple[Any, ...], Group] = {}
    key: tuple[str, Kind, str, str]
    for row in connection.execute(_EVERY.add_columns(has_rival.label("has_rival"))):
        key = (row.study_instance_uid, "uid" if row.has_rival else "patient", row.patient_id, row.issuer)
        group = found.setdefault(key, Group(*key, row.patient_name, row.id, row.sop_instance_uid))
        group.count += 1
        group.senders = sorted({*group.senders, row.sender} - {""})
    count = select(func.count()).where(instances.c.series == series.c.id, instances.c.description == descriptions.c.id)
    mixed = select(studies.c.study_instance_uid, descriptions.c.attributes, count.scalar_subquery())
    mixed = mixed.select_from(descriptions.join(series).join(studies)).where(descriptions.c.is_other_patient)
    for study, attributes, listed in connection.execute(mixed.order_by(descriptions.c.id)) if with_mixed else ():
        key = (study, "mixed", *Patient.of(attributes))
        found.setdefault(key, Group(*key, attributes["PatientName"])).count += listed
    return list(found.values())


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
            study_instance_uid=row.study_instance_uid,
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
