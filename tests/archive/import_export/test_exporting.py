"""`export` picks, converts, resumes and lists what it wrote."""

import csv
import datetime
import hashlib

import imagecodecs
import pytest
from pydicom import uid
from pydicom.encaps import generate_frames

from slicevault.archive.errors import StateError
from slicevault.archive.import_export import exporting
from slicevault.archive.import_export.exporting import export_files
from slicevault.archive.import_export.manifest import manifest_in
from slicevault.archive.import_export.selection import Selection
from slicevault.archive.user_folders import FolderError
from slicevault.catalog import tables
from tests.support.archives import pack_all, rows, silently, store
from tests.support.objects import file_bytes, image, instance, parse

DAY = datetime.date(2020, 6, 1)
STUDIES = [
    image(StudyInstanceUID="1.1", PatientID="A", IssuerOfPatientID="north", StudyDate="20200531"),
    image(StudyInstanceUID="1.2", PatientID="A", IssuerOfPatientID="south", StudyDate="20200601"),
    image(StudyInstanceUID="1.3", PatientID="B*", StudyDate="20200602"),
    instance(uid.ImplicitVRLittleEndian, StudyInstanceUID="1.4", PatientID="B1", StudyDate=""),
]


@pytest.fixture
def archive(open_archive):
    archive = open_archive(rules=[{"effort": "fast"}])
    for each in STUDIES:
        store(archive, each)
    return archive


def listed(folder):
    """The files, which must be those of the manifest."""
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(folder.rglob("*.dcm"))}
    with (folder / "manifest.csv").open() as manifest:
        entries = sorted((row["path"], int(row["size"]), row["sha256"]) for row in csv.DictReader(manifest))
    assert entries == [(name, len(each), hashlib.sha256(each).hexdigest()) for name, each in files.items()]
    return list(files.values())


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (Selection(), [0, 1, 2, 3]),
        (Selection(studies=("1.4", "1.1", "1.1")), [0, 3]),
        (Selection(patient_id="B*"), [2]),
        (Selection(patient_id="A", issuer="south"), [1]),
        (Selection(first_day=DAY), [1, 2]),
        (Selection(last_day=DAY), [0, 1]),
        (Selection(studies=("1.1", "1.2", "1.3"), patient_id="B*", first_day=DAY), [2]),
    ],
)
def test_what_is_picked_is_written_listed_and_audited(archive, tmp_path, selection, expected):
    tally = export_files(archive, tmp_path / "out", silently, selection=selection)
    assert (tally.problems, listed(tmp_path / "out")) == ([], [file_bytes(STUDIES[each]) for each in expected])
    audited = sorted(each.subject for each in rows(archive, tables.audit) if each.actor == "export")
    assert audited == [STUDIES[each].StudyInstanceUID for each in expected]


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        (Selection(patient_id="A"), "'north', 'south'"),
        (Selection(patient_id="C"), "No study"),
        (Selection(studies=("1.1", "1.9")), "no study 1.9"),
        (Selection(first_day=DAY, last_day=datetime.date(2019, 1, 1)), "No study"),
    ],
)
def test_a_choice_that_is_empty_or_unclear_writes_nothing(archive, tmp_path, selection, message):
    with pytest.raises(StateError, match=message):
        export_files(archive, tmp_path / "out", silently, selection=selection)
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore:Invalid value for VR")
def test_a_study_whose_date_cannot_be_read_is_counted_among_those_with_none(archive, tmp_path):
    for date in ("UNKNOWN", "3/1/2019", "00000000"):
        store(archive, image(StudyDate=date))
    tally = export_files(archive, tmp_path / "out", silently, selection=Selection(first_day=DAY))
    assert (tally.files, tally.notes) == (2, ["Studies with no date were left out: 4."])


@pytest.mark.parametrize("syntax", exporting.SYNTAXES)
def test_a_standard_syntax(archive, tmp_path, syntax):
    pack_all(archive)
    store(archive, faulty := file_bytes(image(StudyInstanceUID="1.5"))[:-100])
    tally = export_files(archive, tmp_path / "out", silently, syntax=syntax)
    *images, report, kept = listed(tmp_path / "out")
    assert (tally.problems, kept) == ([], faulty)
    assert parse(report).file_meta.TransferSyntaxUID == (
        uid.ExplicitVRLittleEndian if uid.UID(syntax).is_compressed else syntax
    )
    for source, result in zip(STUDIES, map(parse, images), strict=False):
        assert result.file_meta.TransferSyntaxUID == syntax
        pixels = result.PixelData
        if uid.UID(syntax).is_compressed:
            decode = imagecodecs.jpegls_decode if syntax == uid.JPEGLSLossless else imagecodecs.jpeg2k_decode
            pixels = decode(next(generate_frames(pixels, number_of_frames=1))).tobytes()
        assert pixels == source.PixelData


def test_it_resumes_and_vouches_for_no_file_that_has_changed(archive, tmp_path, monkeypatch):
    out, syntax, written, write = tmp_path / "out", uid.JPEGLSLossless, [], exporting.write_new
    export_files(archive, out, silently, syntax=syntax)
    before, (gone, changed, *_) = listed(out), sorted(out.rglob("*.dcm"))
    gone.unlink()
    (out / "manifest.csv").write_bytes((out / "manifest.csv").read_bytes()[:-20])
    monkeypatch.setattr(exporting, "write_new", lambda path, chunks: written.append(path) or write(path, chunks))
    assert (export_files(archive, out, silently, syntax=syntax).files, len(written), listed(out)) == (4, 2, before)
    changed.write_bytes(before[1][:-2] + b"no")
    assert ["different file" in each for each in export_files(archive, out, silently, syntax=syntax).problems] == [True]
    assert export_files(archive, out, silently).files == 0


def test_two_exports_do_not_share_a_folder_and_a_strangers_manifest_is_left_alone(archive, tmp_path):
    (out := tmp_path / "out").mkdir()
    with manifest_in(out), pytest.raises(FolderError, match="Another export"):
        export_files(archive, out, silently)
    (out / "manifest.csv").write_text("my,own")
    with pytest.raises(FolderError, match="not an export's manifest"):
        export_files(archive, out, silently)
    assert (out / "manifest.csv").read_text() == "my,own"
