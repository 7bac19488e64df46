"""Objects that came under the UID of a different one, or in another patient's study."""

from dataclasses import asdict
from typing import Literal

from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field

from slicevault.archive import audit_log
from slicevault.archive.corrections import conflict_groups
from slicevault.archive.corrections.changes import Change
from slicevault.archive.maintenance import deletion
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import conflicts, listing, patients
from slicevault.catalog.patients import Patient
from slicevault.dicom.comparison.differences import Difference
from slicevault.web.api.paging import Id, Page, Paging, page_of
from slicevault.web.api.parameters import Preview, Text, Uid
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.dicomweb.resources import STUDY
from slicevault.web.media import DICOM
from slicevault.web.streaming import streamed

admin_router = APIRouter(tags=["Conflicts"])


class Conflict(BaseModel):
    id: int
    sop_instance_uid: str
    size: int
    received_at: float
    study_instance_uid: str
    patient_id: str
    issuer: str
    sender: str = Field(description="An AE title or a token's name")


class Group(BaseModel):
    study_instance_uid: str
    kind: conflicts.Kind = Field(
        description="uid: other objects have their UIDs. patient: the study is someone else's. "
        "mixed: the same, but they are listed in it."
    )
    patient_id: str
    issuer: str
    patient_name: str
    has_study: bool = Field(description="Whether the archive has the study that they name")
    study_patient_id: str = Field(description="Empty if the archive has no such study")
    study_patient_name: str
    count: int
    senders: list[str]
    first_conflict: int | None
    first_uid: str | None = Field(description="Its SOP Instance UID")


class Groups(BaseModel):
    items: list[Group]


class Differences(BaseModel):
    items: list[Difference] = Field(description=f"At most {conflict_groups.MOST_DIFFERENCES}")


class Resolution(BaseModel):
    keep: Literal["first", "held"] = Field(description="`held` is the one that came second. The other one is deleted")


class GroupResolution(Resolution):
    model_config = ConfigDict(extra="forbid")

    kind: Literal["uid", "patient"] | None = Field(None, description="Only those of this kind")
    patient_id: Text | None = Field(None, description="Only those that name this patient")
    issuer: Text = ""


class Resolved(BaseModel):
    conflicts: int


class OtherPatient(BaseModel):
    model_config = ConfigDict(extra="forbid")

    patient_id: Text
    issuer: Text = ""


class SamePatient(OtherPatient):
    right: Literal["study", "other"] = Field(description="Whose identity all the files get")


@admin_router.get("/conflicts")
def list_conflicts(archive: TheArchive, paging: Paging) -> Page[Conflict]:
    return page_of(Conflict, archive, listing.CONFLICTS, paging)


@admin_router.get("/conflict-groups")
def list_conflict_groups(archive: TheArchive) -> Groups:
    """By study, kind and patient."""
    items = []
    with archive.catalog.read() as connection:
        for group in conflicts.groups(connection):
            study = patients.attributes_of_study(connection, group.study_instance_uid)
            owner = {"study_patient_id": study.get("PatientID", ""), "study_patient_name": study.get("PatientName", "")}
            items.append(Group.model_validate(asdict(group) | owner | {"has_study": bool(study)}))
    return Groups(items=items)


@admin_router.get("/conflicts/{conflict_id}/file", response_class=Response, responses={200: {"content": {DICOM: {}}}})
def download_conflict(archive: TheArchive, actor: TheActor, conflict_id: Id) -> Response:
    conflict = deletion.find_conflict(archive, conflict_id)
    audit_log.record(archive, actor, "fetch", f"the conflict with UID {conflict.sop_instance_uid}", 1)
    disposition = f'attachment; filename="conflict-{conflict_id}.dcm"'
    return streamed(read_instance.chunks(archive, conflict), DICOM, {"Content-Disposition": disposition})


@admin_router.get("/conflicts/{conflict_id}/differences")
def list_differences(archive: TheArchive, actor: TheActor, conflict_id: Id) -> Differences:
    audit_log.record(archive, actor, "query", deletion.find_conflict(archive, conflict_id).study_instance_uid)
    return Differences(items=conflict_groups.differences_of(archive, conflict_id))


@admin_router.post("/conflicts/{conflict_id}/resolve", status_code=204)
def resolve_conflict(archive: TheArchive, actor: TheActor, conflict_id: Id, resolution: Resolution) -> None:
    deletion.resolve_conflict(archive, actor, conflict_id, keep_held=resolution.keep == "held")


@admin_router.post(STUDY + "/conflicts/resolve")
def resolve_group(archive: TheArchive, actor: TheActor, study: Uid, resolution: GroupResolution) -> Resolved:
    patient = None if resolution.patient_id is None else Patient(resolution.patient_id, resolution.issuer)
    keep_held = resolution.keep == "held"
    return Resolved(conflicts=conflict_groups.resolve_group(archive, actor, study, keep_held, patient, resolution.kind))


@admin_router.post(STUDY + "/conflicts/same-patient")
def declare_same_patient(
    archive: TheArchive, actor: TheActor, study: Uid, said: SamePatient, dry_run: Preview = False
) -> Change:
    other = Patient(said.patient_id, said.issuer)
    return conflict_groups.declare_same_patient(archive, actor, study, other, said.right == "other", dry_run)


@admin_router.post(STUDY + "/conflicts/own-study")
def give_own_study(archive: TheArchive, actor: TheActor, study: Uid, other: OtherPatient) -> Change:
    """The reply has the new Study Instance UID."""
    return conflict_groups.give_own_study(archive, actor, study, Patient(other.patient_id, other.issuer))
