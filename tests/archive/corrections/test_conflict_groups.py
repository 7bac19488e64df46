"""Two patients under one Study Instance UID, and one UID for two objects."""

import pytest
from pydicom import uid
from sqlalchemy import delete, update

from slicevault.archive.corrections import conflict_groups, edits
from slicevault.archive.errors import StateError
from slicevault.archive.ingest import duplicates
from slicevault.archive.ingest.upload import Outcome
from slicevault.archive.maintenance import deletion
from slicevault.archive.retrieval import search
from slicevault.catalog import conflicts, descriptions, tables
from slicevault.catalog.attributes import Level
from slicevault.catalog.patients import Patient
from tests.support.archives import (
    ADMIN,
    assert_a_rebuild_changes_no_answer,
    assert_holds_exactly,
    found_by,
    given_out,
    key_of,
    lookup,
    pack_all,
    put,
    rows,
    snapshot,
    spoil,
    store,
    stored_objects,
    sweep_once,
)
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.objects import changed, file_bytes, image, parse, rejection_note

STUDY, SHARED = "1.2.3", {"StudyInstanceUID": "1.2.3", "SeriesInstanceUID": "1.2.3.4"}
ANNA, BORIS = Patient("A"), Patient("B")


def of(patient, **attributes):
    return image(
        PatientID=patient.id,
        IssuerOfPatientID=patient.issuer or None,
        PatientName=f"Name^{patient.id}",
        **SHARED | attributes,
    )


def groups(archive):
    with archive.catalog.read() as connection:
        return [(each.kind, each.patient_id, each.count) for each in conflicts.groups(connection)]


def as_version_1_left_it(archive):
    with archive.catalog.write() as connection:
        connection.execute(update(tables.instances).values(description=None, rejection=None))
        connection.execute(update(tables.conflicts).values(dict.fromkeys(tables.CONFLICT_FACTS, "")))
        for table in (tables.descriptions, tables.rejections):
            connection.execute(delete(table))
        connection.execute(delete(tables.facts).filter_by(name="described"))


@pytest.fixture(params=["held", "mixed"])
def two(request, archive, monkeypatch):
    """Anna's image, and Boris's in her study: as a conflict, or listed as version 1 had it."""
    store(archive, anna := of(ANNA))
    with monkeypatch.context() as patch:
        if request.param == "mixed":
            patch.setattr(descriptions, "is_other_patient", lambda *_: False)
        store(archive, boris := of(BORIS))
    if request.param == "mixed":
        pack_all(archive)
        as_version_1_left_it(archive)
    return anna, boris


@pytest.mark.parametrize(
    ("first", "second", "is_other"),
    [
        (ANNA, BORIS, True),
        (Patient("A", "X"), Patient("A", "Y"), True),
        (Patient("A", "X"), ANNA, False),
        (Patient(""), ANNA, False),
        (ANNA, Patient(""), False),
    ],
)
def test_another_patient_in_a_known_study_is_a_conflict_and_the_sender_is_told(archive, first, second, is_other):
    store(archive, of(first))
    for _ in range(2):
        receipt = store(archive, of(second, SOPInstanceUID="1.9"))
        assert (receipt.outcome is Outcome.CONFLICT, "Patient ID" in receipt.conflict) == (is_other, is_other)
    assert len(found_by(archive, Level.IMAGE)) == len(stored_objects(archive)) - is_other == 2 - is_other
    assert_a_rebuild_changes_no_answer(archive)


def test_so_it_is_when_a_crash_left_it_with_no_row(archive, open_archive):
    store(archive, of(ANNA))
    store(other := open_archive("other"), of(BORIS))
    put(archive, *snapshot(other).popitem())
    sweep_once(archive)
    assert (groups(archive), len(stored_objects(archive))) == ([("patient", "B", 1)], 2)
    assert_a_rebuild_changes_no_answer(archive)


def test_they_are_found_and_shown(archive, two):
    sweep_once(archive)
    assert [each[1:] for each in groups(archive)] == [("B", 1)]
    assert [each["PatientID"] for each in found_by(archive)] == ["A"]


@pytest.mark.parametrize("deleted", [0, 1])
def test_deleting_a_patient_takes_theirs_and_never_the_others(archive, two, deleted):
    if deleted:
        sweep_once(archive)
    assert deletion.delete_patient(archive, ADMIN, (ANNA, BORIS)[deleted]).instances == 1
    pack_all(archive)
    assert_holds_exactly(archive, [kept := two[1 - deleted]])
    assert ([each["PatientID"] for each in found_by(archive)], groups(archive)) == ([kept.PatientID], [])
    assert_a_rebuild_changes_no_answer(archive)


def test_nor_the_others_that_came_under_the_same_uid(archive):
    store(archive, anna := of(ANNA))
    store(archive, boris := of(BORIS, SOPInstanceUID=anna.SOPInstanceUID, StudyInstanceUID="1.7"))
    deletion.delete_patient(archive, ADMIN, ANNA)
    assert_holds_exactly(archive, [boris])


def test_nor_one_of_version_1_that_cannot_be_read(archive):
    store(archive, anna := of(ANNA))
    as_version_1_left_it(archive)
    spoil(archive, key_of(archive, anna), -1)
    with pytest.raises(StateError, match="cannot be read"):
        deletion.delete_patient(archive, ADMIN, ANNA)


def test_a_correction_is_not_written_into_the_other_patients_file(archive, two):
    edits.correct_study(archive, ADMIN, STUDY, {"PatientID": "C"})
    assert parse(given_out(archive, two[0])).PatientID == "C"
    assert not lookup(archive, two[1].SOPInstanceUID) or given_out(archive, two[1]) == file_bytes(two[1])
    assert len(groups(archive)) == 1


@pytest.mark.parametrize("right", [ANNA, BORIS])
def test_the_admin_says_that_they_are_one_person_and_which(archive, two, right):
    conflict_groups.declare_same_patient(archive, ADMIN, STUDY, BORIS, is_other_right=right is BORIS)
    store(archive, late := of(BORIS))
    assert {str(parse(given_out(archive, each)).PatientName) for each in (*two, late)} == {f"Name^{right.id}"}
    assert (len(found_by(archive, Level.IMAGE, PatientID=right.id)), groups(archive)) == (3, [])
    assert_a_rebuild_changes_no_answer(archive)


def test_the_admin_gives_the_other_a_study_of_their_own(archive, two):
    before = copy_of_catalog(archive)
    (made,) = conflict_groups.give_own_study(archive, ADMIN, STUDY, BORIS).studies
    new = made.study_instance_uid
    assert made.instances == 1
    store(archive, late := of(BORIS))
    for _ in range(2):
        assert {each["StudyInstanceUID"]: each["PatientID"] for each in found_by(archive)} == {STUDY: "A", new: "B"}
        (series,) = found_by(archive, Level.SERIES, StudyInstanceUID=new)
        for out in (parse(given_out(archive, each)) for each in (two[1], late)):
            assert (
                (out.StudyInstanceUID, out.SeriesInstanceUID)
                == (new, series["SeriesInstanceUID"])
                != tuple(SHARED.values())
            )
        assert (given_out(archive, two[0]), groups(archive)) == (file_bytes(two[0]), [])
        restore_catalog(archive, before)
        sweep_once(archive)
    assert {store(archive, each).outcome for each in (late, given_out(archive, late))} == {Outcome.DUPLICATE}
    assert_a_rebuild_changes_no_answer(archive)


def test_keeping_each_second_copy_of_a_study_gives_it_the_corrected_id(archive):
    first = [of(ANNA) for _ in range(3)]
    for dataset in (*first, *(second := [changed(each, PatientID="B") for each in first])):
        store(archive, dataset)
    (difference,) = conflict_groups.differences_of(archive, one := rows(archive, tables.conflicts)[0].id)
    assert (groups(archive), vars(difference)) == (
        [("uid", "B", 3)],
        {"attribute": "PatientID", "first": "A", "second": "B"},
    )
    deletion.resolve_conflict(archive, ADMIN, one, keep_held=True)
    assert_a_rebuild_changes_no_answer(archive)
    assert conflict_groups.resolve_group(archive, ADMIN, STUDY, True, None, None) == 2
    assert [each["PatientID"] for each in found_by(archive)] == ["B"]
    assert_holds_exactly(archive, second)
    assert_a_rebuild_changes_no_answer(archive)


def test_keeping_a_strangers_image_does_not_file_it_under_the_first_patient(archive):
    for patient in (ANNA, BORIS):
        store(archive, of(patient))
    with pytest.raises(StateError, match="another patient"):
        conflict_groups.resolve_group(archive, ADMIN, STUDY, True, None, None)


def test_conflicts_of_version_1_that_are_the_same_instance_clear_themselves(archive, monkeypatch):
    store(archive, first := of(ANNA))
    same = image(None, uid.ImplicitVRLittleEndian, **{each.keyword: each.value for each in first})
    with monkeypatch.context() as patch:
        patch.setattr(duplicates, "is_same", lambda *_: False)
        for dataset in (same, changed(first, ImageComments="other")):
            store(archive, dataset)
    as_version_1_left_it(archive)
    sweep_once(archive)
    assert (groups(archive), sum(key.endswith(".dcm") for key in stored_objects(archive))) == ([("uid", "A", 1)], 2)


def test_so_do_those_that_are_the_same_as_an_earlier_conflict(archive, monkeypatch):
    store(archive, first := of(ANNA))
    store(archive, rival := changed(first, ImageComments="other"))
    with monkeypatch.context() as patch:
        patch.setattr(duplicates, "is_same", lambda *_: False)
        store(archive, image(None, uid.ImplicitVRLittleEndian, **{each.keyword: each.value for each in rival}))
    assert groups(archive) == [("uid", "A", 2)]
    as_version_1_left_it(archive)
    sweep_once(archive)
    assert sorted(content for key, content in snapshot(archive).items() if key.endswith(".dcm")) == sorted(
        map(file_bytes, (first, rival))
    )
    assert_a_rebuild_changes_no_answer(archive)


def test_a_rejection_note_that_version_1_stored_takes_effect(archive):
    for dataset in (first := of(ANNA), rejection_note([first])):
        store(archive, dataset)
    as_version_1_left_it(archive)
    sweep_once(archive)
    assert search.stats(archive).rejected_instances == 1
