import itertools

import pytest

from slicevault.archive.corrections import changes, rejected
from slicevault.archive.import_export.exporting import export_files
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.retrieval import read_instance
from slicevault.catalog.attributes import Level
from tests.codecs.volumes import phantom
from tests.support.archives import (
    ADMIN,
    assert_a_rebuild_changes_no_answer,
    found_by,
    given_out,
    pack_all,
    remove,
    silently,
    store,
)
from tests.support.objects import file_bytes, image, rejection_note, series


@pytest.fixture
def images():
    return series(phantom((2, 24, 24)))


def shown(archive, images):
    study = images[0].StudyInstanceUID
    found = {each["SOPInstanceUID"] for each in found_by(archive, Level.IMAGE, StudyInstanceUID=study)}
    for retrieved in (read_instance.locate(archive, study), read_instance.find(archive, {"StudyInstanceUID": study})):
        assert {each.sop_instance_uid for each in retrieved} == found
    return [each.SOPInstanceUID in found for each in images]


@pytest.mark.parametrize(
    ("code", "is_note_first"), list(itertools.product(["113001", "113037", "113038", "113039"], [False, True]))
)
def test_a_note_withdraws_what_it_names_whichever_comes_first(archive, images, code, is_note_first):
    note = rejection_note(images[1:], code)
    for dataset in [note, *images] if is_note_first else [*images, note, images[1]]:
        store(archive, dataset)
    assert shown(archive, images) == [True, False]
    assert found_by(archive)[0]["NumberOfStudyRelatedInstances"] == "2"
    assert_a_rebuild_changes_no_answer(archive)


def test_other_key_objects_withdraw_nothing(archive, images):
    for dataset in (*images, rejection_note(images, "113000")):
        store(archive, dataset)
    assert shown(archive, images) == [True, True]


def test_a_series_study_or_patient_with_nothing_left_is_in_no_answer(archive, images):
    for dataset in (*images, rejection_note(images, StudyInstanceUID="1.2", PatientID="another")):
        store(archive, dataset)
    assert [len(found_by(archive, level)) for level in Level] == [1] * 4
    store(archive, image(StudyInstanceUID=images[0].StudyInstanceUID, Modality="MR"))
    assert found_by(archive, ModalitiesInStudy="CT") == []
    assert [each["ModalitiesInStudy"] for each in found_by(archive, PatientID="P1")] == ["MR"]


def test_a_note_reaches_the_near_lossless_instance_that_replaced_what_it_names(open_archive):
    store(archive := open_archive(rules=[{"max_error": 2, "codec": "dpcm"}]), dataset := image())
    pack_all(archive)
    store(archive, rejection_note([dataset]))
    assert [each["Modality"] for each in found_by(archive, Level.IMAGE)] == ["KO"]
    assert_a_rebuild_changes_no_answer(archive)


def test_the_admin_restores_them_until_another_note_comes(archive, images):
    for dataset in (*images, rejection_note(images)):
        store(archive, dataset)
    change = rejected.restore(archive, ADMIN, images[0].StudyInstanceUID, images[0].SOPInstanceUID)
    assert_a_rebuild_changes_no_answer(archive)
    assert (shown(archive, images), given_out(archive, images[0])) == ([True, False], file_bytes(images[0]))
    store(archive, another := rejection_note(images))
    assert shown(archive, images) == [False, False]
    remove(archive, another)
    assert shown(archive, images) == [True, False]
    changes.undo(archive, ADMIN, change.id)
    assert shown(archive, images) == [False, False]


def test_backup_and_export_keep_them(archive, images, tmp_path):
    for dataset in (*images, rejection_note(images[:1])):
        store(archive, dataset)
    assert back_up(archive, tmp_path / "backup", silently).files == 3
    export_files(archive, tmp_path / "out", silently)
    assert [path.read_bytes() for path in tmp_path.glob("out/rejected/*/*/*")] == [file_bytes(images[0])]
    assert len(list(tmp_path.glob("out/2*/*/*"))) == 2
