"""Deleting, and choosing between two objects that came under one UID."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field

from slicevault.archive import audit_log
from slicevault.archive.maintenance import deletion
from slicevault.archive.maintenance.deletion import Deleted, delete_instances
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import instances, listing
from slicevault.web.api.paging import NO_NUL, Id, Page, Paging, page_of
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.dicomweb.resources import INSTANCE, SERIES, STUDY
from slicevault.web.media import DICOM
from slicevault.web.streaming import streamed

admin_router = APIRouter(tags=["Deletion and conflicts"])

Uid = Annotated[str, Path(pattern=NO_NUL)]
DryRun = Annotated[bool, Query(description="Say what would go, and delete nothing")]


class Conflict(BaseModel):
    id: int
    sop_instance_uid: str
    size: int
    received_at: float


class Resolution(BaseModel):
    keep: Literal["first", "held"] = Field(description="The other one is deleted")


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
    patient_id: Annotated[str, Path(min_length=1, pattern=NO_NUL, description="Exact: there are no wildcards")],
    issuer: Annotated[str, Query(pattern=NO_NUL, description="Issuer of Patient ID, if the studies have one")] = "",
    dry_run: DryRun = False,
) -> Deleted:
    return delete_instances(
        archive, actor, lambda connection: instances.of_patient(connection, patient_id, issuer), dry_run
    )


@admin_router.get("/conflicts")
def list_conflicts(archive: TheArchive, paging: Paging) -> Page[Conflict]:
    """Objects that came with the SOP Instance UID of a different one, and wait for the admin to choose."""
    return page_of(Conflict, archive, listing.CONFLICTS, paging)


@admin_router.get("/conflicts/{conflict_id}/file", response_class=Response, responses={200: {"content": {DICOM: {}}}})
def download_conflict(archive: TheArchive, actor: TheActor, conflict_id: Id) -> Response:
    held = deletion.find_conflict(archive, conflict_id)
    audit_log.record(archive, actor, "fetch", f"the object held apart with UID {held.sop_instance_uid}", 1)
    disposition = f'attachment; filename="conflict-{conflict_id}.dcm"'
    return streamed(read_instance.chunks(archive, held), DICOM, {"Content-Disposition": disposition})


@admin_router.post("/conflicts/{conflict_id}/resolve", status_code=204)
def resolve_conflict(archive: TheArchive, actor: TheActor, conflict_id: Id, resolution: Resolution) -> None:
    deletion.resolve_conflict(archive, actor, conflict_id, keep_held=resolution.keep == "held")
