"""Correcting studies and patients, with a history and undo."""

from typing import Annotated

from fastapi import APIRouter, Body, Path
from pydantic import BaseModel, ConfigDict, Field

from slicevault.archive.corrections import changes, edits
from slicevault.archive.corrections.changes import Change, ValueChange
from slicevault.catalog import decisions
from slicevault.catalog.decisions import Action
from slicevault.catalog.patients import Patient
from slicevault.web.api.parameters import Issuer, PatientId, Preview, Text, Uid
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.dicomweb.resources import STUDY

admin_router = APIRouter(tags=["Corrections"])

Values = Annotated[
    dict[str, str | int | float | None],
    Body(description="DICOM keywords and their right values. An empty one or null clears the attribute."),
]


class Merge(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    into: Text = Field(description="The Patient ID that stays")
    issuer: Text | None = Field(None, description="Of the patient in the path")
    into_issuer: Text | None = Field(None, description="By default the same as `issuer`")


class PastChange(BaseModel):
    id: str
    action: Action
    at: float
    actor: str
    changes: list[ValueChange]
    undoes: str | None
    is_undone: bool
    can_be_undone: bool


class Corrections(BaseModel):
    items: list[PastChange] = Field(description="Newest first")


@admin_router.patch(STUDY)
def correct_study(archive: TheArchive, actor: TheActor, study: Uid, values: Values, dry_run: Preview = False) -> Change:
    """With the PatientID of a patient whom the archive knows, it moves the study to that patient."""
    return edits.correct_study(archive, actor, study, _as_text(values), dry_run)


@admin_router.patch("/patients/{patient_id:path}")
def correct_patient(
    archive: TheArchive,
    actor: TheActor,
    patient_id: PatientId,
    values: Values,
    issuer: Issuer = "",
    dry_run: Preview = False,
) -> Change:
    return edits.correct_patient(archive, actor, Patient(patient_id, issuer), _as_text(values), dry_run)


@admin_router.post("/patients/{patient_id:path}/merge")
def merge_patients(
    archive: TheArchive,
    actor: TheActor,
    patient_id: PatientId,
    merge: Merge,
    issuer: Issuer = "",
    dry_run: Preview = False,
) -> Change:
    patient = Patient(patient_id, issuer if merge.issuer is None else merge.issuer)
    into = Patient(merge.into, patient.issuer if merge.into_issuer is None else merge.into_issuer)
    return edits.merge_patients(archive, actor, patient, into, dry_run=dry_run)


@admin_router.get(STUDY + "/corrections")
def list_corrections(archive: TheArchive, study: Uid) -> Corrections:
    with archive.catalog.read() as connection:
        changes.require_study(connection, study)
        history = decisions.history_of(connection, study)
    return Corrections(
        items=[
            PastChange(
                id=each.change,
                action=each.action,
                at=each.at,
                actor=each.actor,
                changes=changes.changes_in(each),
                undoes=each.undoes or None,
                is_undone=each.change in history.undone,
                can_be_undone=changes.can_be_undone(each) and each.change not in history.undone,
            )
            for each in reversed(history.all)
        ]
    )


@admin_router.post("/corrections/{change}/undo")
def undo_correction(
    archive: TheArchive, actor: TheActor, change: Annotated[str, Path(pattern="^[0-9a-f]+$")], dry_run: Preview = False
) -> Change:
    """In every study that the change reached."""
    return changes.undo(archive, actor, change, dry_run)


def _as_text(values: Values) -> dict[str, str]:
    return {keyword: "" if value is None else str(value) for keyword, value in values.items()}
