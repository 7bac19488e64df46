"""Corrects a study or a patient, moves a study to another patient, and merges two patients."""

from collections.abc import Mapping

from slicevault.archive.audit_log import Actor
from slicevault.archive.corrections.changes import Change, Plan, decide, require_study
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.catalog import Connection, patients
from slicevault.catalog.folding import fold_name
from slicevault.catalog.patients import Patient
from slicevault.dicom.attributes.correctable import (
    IDENTITY_KEYWORDS,
    PATIENT_KEYWORDS,
    STUDY_KEYWORDS,
    CorrectionError,
    checked_values,
)


def correct_study(
    archive: Archive, actor: Actor, study: str, given: Mapping[str, str], dry_run: bool = False
) -> Change:
    """A Patient ID that the archive knows moves the study to that patient, whose name, birth date and sex it takes."""
    values = checked_values(given, STUDY_KEYWORDS)

    def plan(connection: Connection) -> list[Plan]:
        now = require_study(connection, study)
        target = Patient.of(now | values)
        if target == Patient.of(now):
            return [Plan(study, "correct", values)]
        return [Plan(study, "move", identity_of(connection, target) | values)]

    return decide(archive, actor, plan, dry_run)


def correct_patient(
    archive: Archive, actor: Actor, patient: Patient, given: Mapping[str, str], dry_run: bool = False
) -> Change:
    values = checked_values(given, PATIENT_KEYWORDS)

    def plan(connection: Connection) -> list[Plan]:
        studies, target = _require_studies(connection, patient), Patient.of(patient.attributes | values)
        if target != patient and patients.studies_of(connection, target):  # A typo must not merge two people.
            names = ((identity_of(connection, patient) | values), identity_of(connection, target))
            if len({fold_name(each.get("PatientName", "")) for each in names}) > 1:
                raise StateError("A patient with another name has that ID. If they are the same person, merge them.")
        return [Plan(study, "correct", values) for study in studies]

    return decide(archive, actor, plan, dry_run)


def merge_patients(
    archive: Archive,
    actor: Actor,
    patient: Patient,
    into: Patient,
    given: Mapping[str, str] | None = None,
    dry_run: bool = False,
) -> Change:
    """The first one's studies take the second's identity. Any values that are given go to the studies of both."""
    into = Patient.of(checked_values(into.attributes, PATIENT_KEYWORDS))
    values = checked_values(given, PATIENT_KEYWORDS) if given else {}
    if into == patient:
        raise CorrectionError("A patient cannot be merged into the same patient.")

    def plan(connection: Connection) -> list[Plan]:
        identity = identity_of(connection, into) | values
        moved = [Plan(study, "merge", identity) for study in _require_studies(connection, patient)]
        return moved + [Plan(study, "correct", values) for study in patients.studies_of(connection, into) if values]

    return decide(archive, actor, plan, dry_run)


def identity_of(connection: Connection, patient: Patient) -> dict[str, str]:
    """Each value is from the latest of their studies that has one."""
    found: dict[str, str] = {}
    for study in reversed(patients.studies_of(connection, patient)):
        attributes = patients.attributes_of_study(connection, study)
        found |= {keyword: attributes[keyword] for keyword in IDENTITY_KEYWORDS if attributes[keyword]}
    return found | patient.attributes


def _require_studies(connection: Connection, patient: Patient) -> list[str]:
    if studies := patients.studies_of(connection, patient):
        return studies
    hint = " That ID is known with another issuer." * bool(patients.issuers_of(connection, patient.id))
    raise NotFoundError(f"The archive has no such patient.{hint}")
