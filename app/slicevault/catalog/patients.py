"""A patient is a Patient ID and its issuer."""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from slicevault.catalog.attributes import COLUMNS, Level
from slicevault.catalog.tables import studies

_COLUMNS = COLUMNS[Level.PATIENT] | COLUMNS[Level.STUDY]
_STUDY = select(*_COLUMNS.values()).where(studies.c.study_instance_uid == bindparam("study"))


class Patient(NamedTuple):
    id: str
    issuer: str = ""

    @staticmethod
    def of(attributes: Mapping[str, str]) -> "Patient":
        return Patient(*(attributes.get(key, "").replace("\0", "") for key in ("PatientID", "IssuerOfPatientID")))

    @property
    def attributes(self) -> dict[str, str]:
        return {"PatientID": self.id, "IssuerOfPatientID": self.issuer}

    def may_be(self, other: "Patient") -> bool:
        """Within one study, what is empty contradicts nothing."""
        if not (self.id and other.id):
            return True
        return self.id == other.id and (self.issuer == other.issuer or not (self.issuer and other.issuer))


def attributes_of_study(connection: Connection, study_instance_uid: str) -> dict[str, str]:
    """As searches give them, with its patient's. Empty if there is no such study."""
    row = connection.execute(_STUDY, {"study": study_instance_uid}).first()
    return dict(zip(_COLUMNS, row, strict=True)) if row else {}


def studies_of(connection: Connection, patient: Patient) -> list[str]:
    """The latest first."""
    uids = select(studies.c.study_instance_uid).filter_by(patient_id=patient.id, issuer_of_patient_id=patient.issuer)
    return list(connection.scalars(uids.order_by(studies.c.study_date.desc(), studies.c.study_instance_uid)))


def issuers_of(connection: Connection, patient_id: str) -> set[str]:
    return set(connection.scalars(select(studies.c.issuer_of_patient_id).filter_by(patient_id=patient_id).distinct()))
