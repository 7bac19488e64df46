"""pack, unpack, import and export, run as a user runs them."""

import os
import shutil

import pytest

from tests.codecs.contract import peak_error
from tests.storage.damage import beyond_parity
from tests.support.objects import file_bytes, image, instance, parse, series, write_files
from tests.support.server import slicevault


def tree(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    write_files(folder / "a patient" / "séries", series())
    (folder / "IM1").write_bytes(file_bytes(image()))
    (folder / os.fsdecode(b"r\xe9port.txt")).write_bytes(file_bytes(instance()))
    (folder / "fake.dcm").write_text("not an image")
    (folder / "loop").symlink_to(folder)
    return folder


@pytest.fixture(scope="module")
def dicom_files(source):
    return {name: content for name, content in tree(source).items() if name.name != "fake.dcm"}


@pytest.fixture(scope="module")
def packs(source, tmp_path_factory):
    out = tmp_path_factory.mktemp("packs") / "out"
    result = slicevault("pack", source, out)
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith("Packed 12 files: ")
    assert "to 1). Skipped 1 file that is not DICOM." in result.stdout
    return out


def test_unpack_restores_names_and_bytes(packs, dicom_files, tmp_path):
    assert slicevault("unpack", packs, tmp_path).returncode == 0
    assert tree(tmp_path) == dicom_files


def test_unpack_leaves_a_different_file_alone(packs, tmp_path):
    (tmp_path / "IM1").write_text("mine")
    result = slicevault("unpack", packs, tmp_path)
    assert (result.returncode, (tmp_path / "IM1").read_text()) == (1, "mine")
    assert "IM1: A different file is there already" in result.stderr


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path, data: path.write_bytes(data[: len(data) // 2]), "truncated"),
        (lambda path, data: path.write_bytes(beyond_parity(data, 60)), "could not be restored"),
        (lambda path, data: path.write_bytes(data[:-600] + b"rot" + data[-597:]), "parity saved every file"),
        (lambda path, data: path.unlink(), "lacks 1 of its packs"),
    ],
)
def test_damage_is_one_clear_error_and_no_wrong_file(packs, dicom_files, tmp_path, harm, message):
    largest = max(shutil.copytree(packs, tmp_path / "packs").iterdir(), key=lambda path: path.stat().st_size)
    harm(largest, largest.read_bytes())
    result = slicevault("unpack", tmp_path / "packs", tmp_path / "out")
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr
    assert tree(tmp_path / "out").items() <= dicom_files.items()
    assert len(tree(tmp_path / "out")) >= 2


def test_pack_with_an_error_bound_gives_derived_images(source, tmp_path):
    result = slicevault("pack", source / "IM1", tmp_path / "packs", "--codec", "DPCM", "--max-error", 3)
    assert "new UIDs" in result.stderr
    slicevault("unpack", tmp_path / "packs" / "00001.pack", tmp_path)
    before, after = parse((source / "IM1").read_bytes()), parse((tmp_path / "IM1").read_bytes())
    assert after.SOPInstanceUID != before.SOPInstanceUID
    assert 0 < peak_error(after.pixel_array, before.pixel_array) <= 3


def test_what_is_imported_is_exported(source, dicom_files, tmp_path):
    data = ("--data", tmp_path / "data")
    first, again = slicevault("import", source, "--list-skipped", *data), slicevault("import", source / "IM1", *data)
    assert first.stdout.startswith("Imported 12 files")
    assert f"Made a new archive in {tmp_path / 'data'}" in first.stderr
    assert f"Skipped {source / 'fake.dcm'}" in first.stderr
    assert ("already had 1 file" in again.stdout, again.stderr) == (True, "")
    assert slicevault("export", tmp_path / "out", "--to", "2999-12-31", *data).stdout.startswith("Exported 12 files")
    (tmp_path / "out" / "manifest.csv").unlink()
    assert sorted(tree(tmp_path / "out").values()) == sorted(dicom_files.values())


@pytest.mark.filterwarnings("ignore:Invalid value for VR UI")
def test_a_uid_never_becomes_a_path_and_a_conflict_is_exported_too(tmp_path):
    hostile = {"StudyInstanceUID": "..", "SeriesInstanceUID": "../..", "SOPInstanceUID": "/escaped"}
    write_files(tmp_path / "in", [image(**hostile), image(PatientID="other", **hostile)])
    imported = slicevault("import", tmp_path / "in", data=tmp_path / "data")
    assert (imported.returncode, "conflict" in imported.stderr) == (1, True)
    slicevault("export", tmp_path / "out", data=tmp_path / "data")
    (tmp_path / "out" / "manifest.csv").unlink()
    assert sorted(tree(tmp_path / "out").values()) == sorted(tree(tmp_path / "in").values())


@pytest.mark.slow
def test_a_mistake_is_one_line(source, packs, tmp_path):
    for arguments, message in [
        (("pack", tmp_path / "absent", tmp_path / "out"), "does not exist"),
        (("pack", source, packs), "holds packs already"),
        (("pack", source, tmp_path / "out", "--codec", "zip"), "Valid codecs: setnet"),
        (("pack", source / "fake.dcm", tmp_path / "out"), "no DICOM file"),
        (("unpack", source, tmp_path / "out"), "no pack"),
        (("export", tmp_path / "out", "--data", tmp_path / "absent"), "no archive"),
        (("export", tmp_path / "out", "--from", "31.12.2020"), "YYYY-MM-DD"),
        (("export", tmp_path / "out", "--transfer-syntax", "1.2.840.10008.1.2.4.50"), "takes one of"),
        (("export", tmp_path / "out", "--transfer-syntax", "ImplicitVRLittleEndian", "--as-received"), "very bytes"),
        (("export", tmp_path / "out", "--transfer-syntax", "1.2.840.10008.1.2", "--as-received"), "very bytes"),
        (("export", tmp_path / "out", "--patient", ""), "needs an ID"),
    ]:
        result = slicevault(*arguments)
        assert (result.returncode, result.stderr.count("\n"), message in result.stderr) == (1, 1, True), result.stderr
    assert list(tmp_path.iterdir()) == []


def test_pack_never_writes_over_packs(source, packs):
    before = tree(packs)
    result = slicevault("pack", source / "IM1", packs)
    assert (result.returncode, tree(packs)) == (1, before)
