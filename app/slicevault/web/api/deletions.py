"""Deleting."""

from typing import Annotated

from fastapi import APIRouter, Query

from slicevault.archive.maintenance import deletion
from slicevault.archive.maintenance.deletion import Deleted, delete_instances
from slicevault.catalog import instances
from slicevault.catalog.patients import Patient
from slicevault.web.api.parameters import Issuer, PatientId, Uid
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.dicomweb.resources import INSTANCE, SERIES, STUDY

admin_router = APIRouter(tags=["Deletion"])

DryRun = Annotated[bool, Query(description="Say what would go, and delete nothing")]


@admin_router.delete(STUDY)
def delete_study(archive: TheArchive, actor: TheActor, study: Uid, dry_run: DryRun = False) -> Deleted:
    return delete_instances(archive, actor, lambda connection: instances.under(connection, study), dry_run)


@admin_router.delete(SERIES)
def delete_series(archive: TheArchive, actor: TheActor, study: Uid, series: Uid, dry_run: DryRun = False) -> Deleted:
    return delete_instances(archive, actor, lambda connection: instances.under(connection, study, series), dry_run)


@admin_router.delete(INSTANCE)
def delete_instance(
    archive: TheArchive, actor: TheActor, study: Uid, series: Uid, instance: Uid, dry_run: DryRun = False
) -> Deleted:
    return delete_instances(
        archive, actor, lambda connection: instances.under(connection, study, series, instance), dry_run
    )


@admin_router.delete("/patients/{patient_id:path}")
def delete_patient(
    archive: TheArchive,
    actor: TheActor,
    patient_id: PatientId,
    issuer: Issuer = "",
    dry_run: DryRun = False,
) -> Deleted:
    return deletion.delete_patient(archive, actor, Patient(patient_id, issuer), dry_run)
