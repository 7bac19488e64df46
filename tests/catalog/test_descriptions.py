"""The catalog follows the files."""

import contextlib
import random

import pytest

from slicevault.archive.corrections import changes, conflict_groups, edits, rejected
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.maintenance import deletion
from slicevault.archive.retrieval import search
from slicevault.catalog import conflicts, instances
from slicevault.catalog.attributes import Level
from slicevault.catalog.patients import Patient
from slicevault.dicom.attributes.correctable import CorrectionError
from tests.support.archives import (
    ADMIN,
    assert_a_rebuild_changes_no_answer,
    found_by,
    pack_all,
    remove,
    store,
    sweep_once,
)
from tests.support.objects import instance, rejection_note

PATIENTS = [Patient("A"), Patient("A", "X"), Patient("B"), Patient("C"), Patient("")]


def test_later_instances_fill_what_is_empty_and_take_it_with_them_when_they_go(archive):
    shared = {"StudyInstanceUID": "1.2", "SeriesInstanceUID": "1.2.3"}
    values = {"AccessionNumber": "A1", "StudyDate": "20240202", "PatientSex": "F", "SeriesDescription": "Chest"}
    store(archive, instance(**shared, StudyDate="", StudyDescription="First"))
    store(archive, later := instance(**shared, **values, StudyDescription="Second"))
    assert len(found_by(archive, Level.SERIES, **values, StudyDescription="First")) == 1
    remove(archive, later)
    assert {found_by(archive, Level.SERIES)[0][keyword] for keyword in values} == {""}


def test_a_patient_with_the_same_id_from_another_issuer_gives_nothing_to_a_match(archive):
    for issuer in ("NORTH", "SOUTH", None):
        store(archive, instance(PatientID="1001", IssuerOfPatientID=issuer, PatientComments=issuer or "none"))
    for match in found_by(archive, Level.PATIENT):
        assert search.header_json(archive, match, [0x00104000])["00104000"]["Value"] == [
            match["IssuerOfPatientID"] or "none"
        ]


def test_a_patient_is_an_id_with_its_issuer_or_else_a_name(archive):
    for patient_id, name, sex in (("7", "Doe^Jon", ""), ("7", "Doe^John", "M"), ("", "One", "F"), ("", "Two", "")):
        store(
            archive,
            instance(
                PatientID=patient_id, PatientName=name, PatientSex=sex, StudyInstanceUID=f"1.{len(name)}.{len(sex)}"
            ),
        )
    keywords = ("PatientID", "PatientSex", "NumberOfPatientRelatedStudies")
    found = [tuple(map(match.get, keywords)) for match in found_by(archive, Level.PATIENT)]
    assert found == [("7", "M", "2"), ("", "F", "1"), ("", "", "1")]


class Day:
    """Random work on a few UIDs and patients, so that they meet often."""

    def __init__(self, archive, seed):
        self.archive, self.rng, self.changes = archive, random.Random(seed), []
        self.acts = [self.send] * 9 + [
            self.note,
            self.delete,
            self.edit,
            self.edit,
            self.merge,
            self.undo,
            self.restore,
        ]
        self.acts += [self.resolve] * 3 + [self.forget, lambda: pack_all(archive)]

    def act(self):
        with contextlib.suppress(NotFoundError, StateError, CorrectionError):
            if getattr(change := self.rng.choice(self.acts)(), "id", None):
                self.changes.append(change.id)

    def dataset(self):
        number, patient, choose = self.rng.randrange(8), self.rng.choices(PATIENTS, [6, 2, 3, 1, 1])[0], self.rng.choice
        uids = {
            "SOPInstanceUID": f"3.{number}",
            "SeriesInstanceUID": f"2.{number % 4}",
            "StudyInstanceUID": f"1.{number % 2}",
        }
        values = {"PatientName": choose(["", "One", "Two"]), "AccessionNumber": choose(["", "", "A1", "A2"])}
        return instance(**uids, **patient.attributes, **values, SeriesDescription=choose(["", "S1", "S2"]))

    def study(self):
        return self.rng.choice(sorted(each["StudyInstanceUID"] for each in found_by(self.archive)) or ["1.0"])

    def send(self):
        store(self.archive, self.dataset(), Sender(ADMIN, may_correct=self.rng.random() < 0.2))

    def note(self):
        store(
            self.archive,
            rejection_note([self.dataset()], SOPInstanceUID=f"4.{self.rng.randrange(3)}", SeriesInstanceUID="2.9"),
        )

    def delete(self):
        uid = self.rng.choice([f"3.{self.rng.randrange(8)}", "4.0"])
        deletion.delete_instances(
            self.archive, ADMIN, lambda connection: [*filter(None, [instances.by_uid(connection, uid)])]
        )

    def forget(self):
        deletion.delete_patient(self.archive, ADMIN, self.rng.choice(PATIENTS[:4]))

    def edit(self):
        values = self.rng.choice(
            [{"PatientName": "Three"}, {"AccessionNumber": ""}, self.rng.choice(PATIENTS).attributes]
        )
        return edits.correct_study(self.archive, ADMIN, self.study(), values)

    def merge(self):
        return edits.merge_patients(self.archive, ADMIN, *self.rng.sample(PATIENTS[:4], 2))

    def undo(self):
        return changes.undo(self.archive, ADMIN, self.rng.choice(self.changes or ["0"]))

    def restore(self):
        return rejected.restore(self.archive, ADMIN, self.study())

    def resolve(self):
        with self.archive.catalog.read() as connection:
            groups = conflicts.groups(connection)
        if not groups:
            return None
        group, is_second = self.rng.choice(groups), self.rng.random() < 0.5
        arguments = self.archive, ADMIN, group.study_instance_uid
        patient = Patient(group.patient_id, group.issuer)
        if group.kind == "uid" or self.rng.random() < 0.2:
            return conflict_groups.resolve_group(*arguments, is_second, patient, group.kind)
        if self.rng.random() < 0.5:
            return conflict_groups.give_own_study(*arguments, patient)
        return conflict_groups.declare_same_patient(*arguments, patient, is_second)


@pytest.mark.parametrize("seed", [0, 1, 2, 53])
def test_the_live_catalog_is_the_rebuilt_one(archive, seed):
    day = Day(archive, seed)
    for _ in range(3):
        for _ in range(14):
            day.act()
        sweep_once(archive)
        assert_a_rebuild_changes_no_answer(archive)
