"""What trials of codecs were asked to do, and what they found."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from slicevault.catalog import jobs, tables
from slicevault.catalog.jobs import Claim, LeaseLostError
from slicevault.catalog.tables import trial_pictures, trials


def start(connection: Connection, set_id: int, kind: str, request: Mapping[str, Any]) -> int:
    """Replaces the set's last trial of this kind. Returns the job."""
    connection.execute(delete(tables.jobs).filter_by(set_id=set_id, kind=kind))
    job_id = jobs.add(connection, kind, set_id)
    connection.execute(insert(trials), {"job_id": job_id, "findings": request})
    return job_id


def latest(connection: Connection, set_id: int, kind: str) -> dict[str, Any] | None:
    """The job's row, with its `findings` so far."""
    statement = select(tables.jobs, trials.c.findings).join(trials)
    row = connection.execute(statement.where(tables.jobs.c.set_id == set_id, tables.jobs.c.kind == kind)).first()
    return row._asdict() if row else None


def findings_of(connection: Connection, held: Claim) -> dict[str, Any]:
    findings = connection.scalar(select(trials.c.findings).filter_by(job_id=held.job_id))
    if findings is None:
        raise LeaseLostError
    return findings


def save(connection: Connection, held: Claim, findings: Mapping[str, Any]) -> None:
    if not connection.execute(update(trials).filter_by(job_id=held.job_id).values(findings=findings)).rowcount:
        raise LeaseLostError


def save_pictures(connection: Connection, held: Claim, instance_id: int, pictures: Mapping[str, bytes]) -> None:
    if connection.scalar(select(tables.instances.c.id).filter_by(id=instance_id)) is None:
        raise LeaseLostError  # It was deleted meanwhile, and no picture may outlive it.
    for name, content in pictures.items():
        row = {"job_id": held.job_id, "name": name, "instance": instance_id, "content": content}
        connection.execute(insert(trial_pictures), row)


def picture(connection: Connection, set_id: int, name: str) -> Row[Any, Any] | None:
    """Its `content`, and the `study_instance_uid` of what it shows."""
    shown = trial_pictures.c.instance == tables.instances.c.id
    statement = (
        select(trial_pictures.c.content, tables.studies.c.study_instance_uid)
        .select_from(trial_pictures.join(tables.jobs).join(tables.instances, shown).join(tables.series))
        .join(tables.studies)
        .where(tables.jobs.c.set_id == set_id, trial_pictures.c.name == name)
    )
    return connection.execute(statement).first()
