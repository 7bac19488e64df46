"""Decisions: what has been said of a study that its files do not say. See docs/formats/objects.md."""

import json
import uuid
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict
from sqlalchemy import Connection, bindparam, delete, insert, select

from slicevault.catalog import changes
from slicevault.catalog.patients import Patient
from slicevault.catalog.tables import decisions

Action = Literal["correct", "move", "merge", "same patient", "own study", "restore", "undo"]

_ROWS = select(decisions.c.object_key, decisions.c.content)
_OF_STUDY = _ROWS.where(decisions.c.study_instance_uid == bindparam("study"))
_FROM_STUDY = _ROWS.where(decisions.c.from_study == bindparam("study")).order_by(decisions.c.object_key)


class Decision(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[2]
    study: str
    number: int  # Within the study, a later one has a higher number.
    change: str  # shared by the decisions that one request made
    action: Action
    at: float
    actor: str
    patients: tuple[Patient, ...] = ()  # who the study's files may say that its patient is
    values: dict[str, str] = {}  # keyword -> the right value
    before: dict[str, str] = {}  # and the value that it takes the place of
    from_study: str = ""  # Those patients' files that name that study belong to this one.
    restored: tuple[tuple[str, str], ...] = ()  # a rejection note, and an instance that it no longer withdraws
    undoes: str = ""  # a change


class Correction(NamedTuple):
    values: dict[str, str]
    at: float

    @staticmethod
    def parse(text: str) -> "Correction":
        return Correction(*json.loads(text))

    def to_text(self) -> str:
        return json.dumps(self, sort_keys=True)


class History:
    """A study's decisions, and what they come to."""

    def __init__(self, study: str, by_key: Mapping[str, Decision]) -> None:
        self.study, self.keys = study, sorted(by_key, key=lambda key: (by_key[key].number, key))
        self.all = [by_key[key] for key in self.keys]
        self.undone = {each.undoes for each in self.all}
        self.in_force = [each for each in self.all if each.change not in self.undone and not each.undoes]
        self.values = {keyword: value for each in self.in_force for keyword, value in each.values.items()}
        self.restored = {pair for each in self.in_force for pair in each.restored}
        self._aliases = {patient for each in self.in_force for patient in each.patients if patient.id}

    def covers(self, patient: Patient) -> bool:
        """A correction is never written into another patient's file."""
        return not self._aliases or any(map(patient.may_be, self._aliases))

    def correction_for(self, attributes: Mapping[str, str]) -> Correction | None:
        values = dict(self.values) if self.covers(Patient.of(attributes)) else {}
        if attributes["StudyInstanceUID"] != self.study:
            values |= uids_in(self.study, attributes)
        if not values:
            return None
        return Correction(values, max((each.at for each in self.in_force if each.values or each.from_study), default=0))

    def corrected(self, attributes: Mapping[str, str]) -> dict[str, str]:
        correction = self.correction_for(attributes)
        return {**attributes, **(correction.values if correction else {})}


def uids_in(study: str, attributes: Mapping[str, str]) -> dict[str, str]:
    """For a file that has been given to this study. Its series needs a new UID too, since a series has one study."""
    series = uuid.uuid5(uuid.NAMESPACE_OID, f"{study} {attributes['SeriesInstanceUID']}")
    return {"StudyInstanceUID": study, "SeriesInstanceUID": f"2.25.{series.int}"}


def history_of(connection: Connection, study: str) -> History:
    rows = connection.execute(_OF_STUDY, {"study": study})
    return History(study, {row.object_key: Decision.model_validate_json(row.content) for row in rows})


def history_for(connection: Connection, attributes: Mapping[str, str]) -> History:
    """Of the study that a file with these attributes belongs to."""
    study, patient = attributes["StudyInstanceUID"], Patient.of(attributes)
    for row in connection.execute(_FROM_STUDY, {"study": study}).all() if patient.id else ():
        decision = Decision.model_validate_json(row.content)
        # With no issuer, a file could be either patient's, and stays with the study that it names.
        if any(patient == each or (patient.issuer and patient.may_be(each)) for each in decision.patients):
            return history_of(connection, decision.study)
    return history_of(connection, study)


def studies_changed_by(connection: Connection, change: str) -> list[str]:
    return sorted(set(connection.scalars(select(decisions.c.study_instance_uid).filter_by(change=change))))


def add(connection: Connection, object_key: str, content: bytes, decision: Decision) -> None:
    row = {"study_instance_uid": decision.study, "from_study": decision.from_study, "change": decision.change}
    connection.execute(insert(decisions), {"object_key": object_key, "size": len(content), "content": content, **row})
    if decision.action != "restore":
        changes.add(connection, "corrected", [(uid,) for uid in (decision.study, decision.from_study) if uid])


def forget(connection: Connection, object_key: str) -> tuple[str, int] | None:
    """Its study and its size, if it was listed."""
    gone = delete(decisions).filter_by(object_key=object_key).returning(*decisions.c["study_instance_uid", "size"])
    row = connection.execute(gone).first()
    return (row[0], row[1]) if row else None


def known_among(connection: Connection, object_keys: Collection[str]) -> set[str]:
    return set(connection.scalars(select(decisions.c.object_key).where(decisions.c.object_key.in_(object_keys))))
