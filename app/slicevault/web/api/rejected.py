"""Instances that rejection notes have withdrawn."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field, computed_field

from slicevault.archive import audit_log
from slicevault.archive.corrections import rejected
from slicevault.archive.corrections.changes import Change
from slicevault.archive.maintenance.deletion import Deleted, delete_instances
from slicevault.archive.retrieval import outgoing
from slicevault.catalog import listing
from slicevault.dicom.attributes.rejection_notes import REASONS
from slicevault.web.api.paging import NO_NUL, Page, Paging, page_of
from slicevault.web.api.parameters import Preview, Uid
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.dicomweb.resources import STUDY
from slicevault.web.media import DICOM
from slicevault.web.streaming import streamed

admin_router = APIRouter(tags=["Rejections"])

OneOrAll = Annotated[str | None, Query(pattern=NO_NUL, description="A SOP Instance UID. By default all of the study's")]


class Rejected(BaseModel):
    id: int
    study_instance_uid: str
    series_instance_uid: str
    sop_instance_uid: str
    patient_id: str
    patient_name: str
    rejection: str = Field(description="The code of the note's title")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def reason(self) -> str:
        return REASONS[self.rejection]


@admin_router.get("/rejected")
def list_rejected(
    archive: TheArchive, paging: Paging, study: Annotated[str | None, Query(pattern=NO_NUL)] = None
) -> Page[Rejected]:
    return page_of(Rejected, archive, listing.rejected_instances(study), paging)


@admin_router.get(STUDY + "/rejected/{instance}", response_class=Response, responses={200: {"content": {DICOM: {}}}})
def download_rejected(archive: TheArchive, actor: TheActor, study: Uid, instance: Uid) -> Response:
    with archive.catalog.read() as connection:
        (found,) = rejected.rejected_in(connection, study, instance)
    audit_log.record(archive, actor, "fetch", study, 1)
    disposition = f'attachment; filename="rejected-{found.id}.dcm"'
    return streamed(outgoing.chunks(archive, found), DICOM, {"Content-Disposition": disposition})


@admin_router.post(STUDY + "/rejected/restore")
def restore_rejected(archive: TheArchive, actor: TheActor, study: Uid, instance: OneOrAll = None) -> Change:
    return rejected.restore(archive, actor, study, instance)


@admin_router.delete(STUDY + "/rejected")
def delete_rejected(
    archive: TheArchive, actor: TheActor, study: Uid, instance: OneOrAll = None, dry_run: Preview = False
) -> Deleted:
    return delete_instances(
        archive, actor, lambda connection: rejected.rejected_in(connection, study, instance), dry_run
    )
