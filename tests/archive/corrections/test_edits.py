import pytest
from pydicom import uid
from pydicom.dataset import Dataset

from slicevault.archive.corrections import changes, edits
from slicevault.archive.errors import DamageError, NotFoundError, StateError
from slicevault.archive.import_export.exporting import export_files
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.ingest.upload import Outcome
from slicevault.archive.maintenance import mirroring, verify
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.retrieval import outgoing, search
from slicevault.catalog import garbage, tables
from slicevault.catalog.patients import Patient
from slicevault.dicom.attributes.correctable import CorrectionError
from tests.codecs.volumes import phantom
from tests.support.archives import (
    ADMIN,
    assert_a_rebuild_changes_no_answer,
    fetch,
    found_by,
    given_out,
    key_of,
    lookup,
    lose_the_catalog,
    pack_all,
    remove,
    rows,
    silently,
    snapshot,
    spoil,
    store,
    stored_objects,
    sweep_once,
)
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.compressed import compressed
from tests.support.objects import changed, file_bytes, image, instance, new_uid, parse, series

RIGHT = {"PatientID": "R7", "PatientName": "Right^Name"}
TEMPORARY = {"PatientID": "TEMP1", "PatientName": "Unknown^Male"}


@pytest.fixture
def study(archive):
    for dataset in (datasets := series(phantom((3, 24, 24)), **TEMPORARY)):
        store(archive, dataset)
    pack_all(archive)
    return datasets


def correct(archive, dataset, **values):
    return edits.correct_study(archive, ADMIN, dataset.StudyInstanceUID, values or RIGHT)


def identity(archive, dataset):
    """What a search says, which the file has to say too."""
    (match,), file = found_by(archive, StudyInstanceUID=dataset.StudyInstanceUID), parse(given_out(archive, dataset))
    assert {keyword: str(file.get(keyword)) for keyword in RIGHT} == {keyword: match[keyword] for keyword in RIGHT}
    return {keyword: match[keyword] for keyword in RIGHT}


def without(dataset, *keywords):
    return [each for each in dataset if each.keyword not in keywords and each.tag.element]


SYNTAXES = [*uid.UncompressedTransferSyntaxes, uid.JPEGLSLossless]


@pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda each: each.keyword)
def test_a_file_gets_the_values_and_a_record_of_the_old_ones_and_is_otherwise_untouched(archive, syntax):
    frames = phantom((2, 24, 24))
    dataset = (compressed if syntax.is_compressed else image)(frames, syntax, **TEMPORARY)
    (earlier := Dataset()).ModifyingSystem = "PACS"
    dataset.OriginalAttributesSequence, dataset.DataSetTrailingPadding = [earlier], bytes(4)
    store(archive, dataset)
    correct(archive, dataset, **RIGHT, PatientBirthDate="1970-01-31")
    for is_packed in (False, True):
        out = parse(given_out(archive, dataset))
        assert (out.PatientID, out.PatientBirthDate, out.file_meta.TransferSyntaxUID) == ("R7", "19700131", syntax)
        first, record = out.OriginalAttributesSequence
        (old,) = record.ModifiedAttributesSequence
        assert (first, record.ReasonForTheAttributeModification) == (earlier, "CORRECT")
        assert (old.PatientID, old.PatientName, old.PatientBirthDate) == ("TEMP1", "Unknown^Male", "")
        edited = (*RIGHT, "PatientBirthDate", "OriginalAttributesSequence")
        assert without(out, *edited) == without(parse(file_bytes(dataset)), *edited), is_packed
        converted = outgoing.file_in(archive, lookup(archive, dataset.SOPInstanceUID), uid.ImplicitVRLittleEndian)
        assert (parse(content := b"".join(converted)).pixel_array == frames).all()
        assert (parse(content).PatientID, store(archive, content).outcome) == ("R7", Outcome.DUPLICATE)
        pack_all(archive)
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


@pytest.mark.parametrize(
    ("character_set", "text", "name", "stays"),
    [
        (None, "plain", "Müller^Jörg", False),
        ("ISO_IR 100", "Größe", "Müller^Jörg", True),
        ("ISO_IR 100", "Größe", "Иванов^Иван", False),
        ("ISO_IR 144", "Размер", "Wang^Fang=王^芳", False),
        (["", "ISO 2022 IR 87"], "胸部", "Yamada^Tarou=山田^太郎", True),
        (["", "ISO 2022 IR 87"], "胸部", "Müller^Jörg", False),
        ("ISO_IR 192", "Größe", "Иванов^Иван", True),
    ],
)
@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian], ids=["implicit", "big"])
@pytest.mark.filterwarnings("ignore:Failed to encode")
def test_a_name_is_written_rightly_and_other_text_still_reads(archive, character_set, text, name, stays, syntax):
    (item := Dataset()).CodeMeaning = text
    texts = {"PatientName": text, "ImageComments": text, "ProcedureCodeSequence": [item]}
    store(archive, dataset := image(None, syntax, SpecificCharacterSet=character_set, **texts))
    correct(archive, dataset, PatientName=name)
    out = parse(content := given_out(archive, dataset))
    assert (out.SpecificCharacterSet, out.PatientName) == (character_set if stays else "ISO_IR 192", name)
    old = out.OriginalAttributesSequence[0].ModifiedAttributesSequence[0]
    assert [out.ImageComments, out.ProcedureCodeSequence[0].CodeMeaning, old.PatientName] == [text] * 3
    assert (out.PixelData, store(archive, content).outcome) == (dataset.PixelData, Outcome.DUPLICATE)


def test_a_file_that_has_the_values_already_leaves_byte_for_byte(archive, study):
    correct(archive, study[0])
    store(archive, late := changed(study[0], SOPInstanceUID=new_uid(), **RIGHT))
    assert given_out(archive, late) == file_bytes(late)


def test_a_damaged_file_never_looks_complete_for_being_corrected(archive):
    store(archive, dataset := image())
    correct(archive, dataset)
    spoil(archive, key_of(archive, dataset), -1)
    with pytest.raises(DamageError):
        given_out(archive, dataset)


def test_a_correction_packs_nothing_again_and_outlives_the_catalog(archive, study):
    packs = snapshot(archive)
    correct(archive, study[0])
    pack_all(archive)
    assert packs.items() < snapshot(archive).items()
    assert (found_by(archive, PatientID="TEMP1"), identity(archive, study[1])) == ([], RIGHT)
    assert_a_rebuild_changes_no_answer(archive)


def test_a_late_or_repeated_instance_with_the_old_identity_joins_and_a_strangers_does_not(archive, study):
    correct(archive, study[0])
    late, stranger = (changed(study[0], SOPInstanceUID=new_uid(), PatientID=each) for each in ("TEMP1", "X"))
    outcomes = [store(archive, each).outcome for each in (late, study[1], changed(study[1], **RIGHT), stranger)]
    assert outcomes == [Outcome.STORED, Outcome.DUPLICATE, Outcome.DUPLICATE, Outcome.CONFLICT]
    assert identity(archive, late) == RIGHT
    assert store(archive, changed(study[2], PatientName="Third^Name")).outcome is Outcome.CONFLICT


def test_a_preview_changes_nothing_and_neither_does_a_repeat(archive, study):
    preview = edits.correct_study(archive, ADMIN, study[0].StudyInstanceUID, RIGHT, dry_run=True)
    assert (preview.id, identity(archive, study[0])) == (None, TEMPORARY)
    assert correct(archive, study[0]).studies == preview.studies
    assert (correct(archive, study[0]).id, len(rows(archive, tables.decisions))) == (None, 1)
    assert [(row.action, row.count) for row in rows(archive, tables.audit)] == [("correct", 3)]


def test_undo_takes_back_one_change_and_leaves_the_later_ones(archive, study):
    first, second = correct(archive, study[0]), correct(archive, study[0], AccessionNumber="A1")
    changes.undo(archive, ADMIN, first.id)
    assert (identity(archive, study[0]), parse(given_out(archive, study[0])).AccessionNumber) == (TEMPORARY, "A1")
    with pytest.raises(StateError, match="already"):
        changes.undo(archive, ADMIN, first.id)
    changes.undo(archive, ADMIN, second.id)
    assert given_out(archive, study[0]) == file_bytes(study[0])
    assert_a_rebuild_changes_no_answer(archive)


def test_a_move_or_a_merge_takes_the_other_patients_identity_and_minds_the_issuer(archive, study):
    known, second = instance(**RIGHT, PatientSex="F"), instance(**TEMPORARY)
    for dataset in (known, second, namesake := instance(**TEMPORARY, IssuerOfPatientID="ELSEWHERE")):
        store(archive, dataset)
    correct(archive, second, PatientID="R7")
    assert (identity(archive, second), identity(archive, study[0])) == (RIGHT, TEMPORARY)
    edits.merge_patients(archive, ADMIN, Patient("TEMP1"), Patient("R7"))
    assert [each["PatientSex"] for each in found_by(archive, PatientID="R7")] == ["F"] * 3
    assert [given_out(archive, each) for each in (known, namesake)] == list(map(file_bytes, (known, namesake)))
    with pytest.raises(NotFoundError, match="another issuer"):
        edits.merge_patients(archive, ADMIN, Patient("TEMP1"), Patient("R7"))


def test_a_mistyped_id_does_not_merge_two_people(archive, study):
    store(archive, instance(**RIGHT))
    with pytest.raises(StateError, match="merge them"):
        edits.correct_patient(archive, ADMIN, Patient("TEMP1"), {"PatientID": "R7"})


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"PatientNam": "A"},
        {"SOPInstanceUID": "1.2"},
        {"StudyInstanceUID": "1.2"},
        {"PatientID": " "},
        {"PatientID": "A\\B"},
        {"PatientID": "A" * 65},
        {"PatientName": "A\nB"},
        {"PatientName": "\ud800"},
        {"PatientBirthDate": "19700230"},
        {"PatientBirthDate": "31.01.1970"},
        {"PatientSex": "female"},
        {"AccessionNumber": "A" * 17},
        {"StudyTime": "1000-1100"},
        {"PatientWeight": "heavy"},
    ],
    ids=ascii,
)
def test_a_value_that_is_not_valid_is_refused_by_its_keyword(archive, values):
    with pytest.raises(CorrectionError, match=next(iter(values), "at least one")):
        edits.correct_study(archive, ADMIN, "1.2", values)


def test_a_restored_catalog_gets_a_correction_back(archive, study):
    before = copy_of_catalog(archive)
    correct(archive, study[0])
    restore_catalog(archive, before)
    sweep_once(archive)
    assert identity(archive, study[0]) == RIGHT


def test_a_correction_goes_to_the_mirror_and_the_backup_and_is_erased_with_its_study(open_archive, tmp_path):
    mirroring.record_mirror(archive := open_archive(mirror=str(tmp_path / "mirror")))
    sweep_once(archive)
    for dataset in (datasets := series(phantom((2, 24, 24)))):
        store(archive, dataset)
    correct(archive, datasets[0])

    def copies_of_the_name():
        assert back_up(archive, tmp_path / "backup", silently).problems == []
        files = [path.read_bytes() for path in tmp_path.glob("backup/objects/*/*/*")]
        contents = (*files, *snapshot(archive).values(), *snapshot(archive, archive.mirror).values())
        return sum(b"Right^Name" in each for each in contents), len(rows(archive, tables.decisions))

    remove(archive, datasets[0])
    assert copies_of_the_name() == (3, 1)
    before = copy_of_catalog(archive)
    remove(archive, datasets[1])
    assert copies_of_the_name() == (0, 0)
    restore_catalog(archive, before)
    sweep_once(archive)
    store(archive, datasets[0])
    assert (copies_of_the_name(), given_out(archive, datasets[0])) == ((0, 0), file_bytes(datasets[0]))


def test_a_damaged_correction_is_mended_from_the_catalog_or_else_reported(archive, study):
    correct(archive, study[0])
    (key,) = (row.object_key for row in rows(archive, tables.decisions))
    spoil(archive, key, 30)
    assert "written anew" in verify.verify_all(archive, silently).problems[0]
    spoil(archive, key, 30)
    lose_the_catalog(archive)
    assert "lack" in rebuild_catalog(archive, silently).problems[0]
    assert "lack" in verify.verify_all(archive, silently).problems[-1]
    with archive.catalog.write() as connection:
        garbage.resume_all(connection)
    sweep_once(archive)
    assert (key in stored_objects(archive), search.stats(archive).unreadable_objects) == (True, 1)


def test_export_corrects_unless_it_is_asked_for_what_was_received(archive, study, tmp_path):
    correct(archive, study[0])
    for name, as_received in (("corrected", False), ("received", True)):
        assert export_files(archive, tmp_path / name, silently, as_received).problems == []
    assert {parse(path.read_bytes()).PatientID for path in tmp_path.glob("corrected/*/*/*")} == {"R7"}
    assert {path.read_bytes() for path in tmp_path.glob("received/*/*/*")} == set(map(file_bytes, study))


def test_a_peer_that_may_correct_replaces_instances_of_the_same_study_only(archive, study):
    pacs, corrected = Sender(ADMIN, may_correct=True), [changed(each, **RIGHT) for each in study]
    assert store(archive, changed(corrected[0], StudyInstanceUID="1.2"), pacs).outcome is Outcome.CONFLICT
    assert store(archive, corrected[0], pacs).outcome is Outcome.STORED
    assert_a_rebuild_changes_no_answer(archive)
    assert {store(archive, each, pacs).outcome for each in corrected[1:]} == {Outcome.STORED}
    assert (found_by(archive, PatientID="TEMP1"), identity(archive, study[0])) == ([], RIGHT)
    assert [fetch(archive, each.SOPInstanceUID) for each in study] == list(map(file_bytes, corrected))
    assert_a_rebuild_changes_no_answer(archive)
