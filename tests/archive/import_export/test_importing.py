"""`import` opens what people bring, and takes nothing that was changed on the way."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import zipfile
import zlib

import pytest
from pydicom import uid

from slicevault.archive.import_export import zip_files
from slicevault.archive.import_export.importing import import_files
from slicevault.catalog import tables
from tests.dimse.orthanc import running_orthanc
from tests.support.archives import fetch, rows, silently
from tests.support.namespace import own_network
from tests.support.objects import dataset_bytes, file_bytes, instance, parse, series
from tests.support.tools import run_tool, tool

FILES = [file_bytes(each) for each in series()[:3]]
NOTE = b"Dear colleague"


def zipped(contents, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as bundle:
        for number, content in enumerate(contents):
            bundle.writestr(f"../{number}", content)
    return buffer.getvalue()


def tarred(contents):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as bundle:
        for number, content in enumerate(contents):
            member = tarfile.TarInfo(f"/{'long' * 40}/{number}")
            member.size = len(content)
            bundle.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def as_orthanc(content):
    return len(content).to_bytes(8, "little") + zlib.compress(content)


def header_of(content):
    return content[: content.index(b"\xe0\x7f\x10\x00")]


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.fixture
def archive(open_archive):
    return open_archive()


@pytest.fixture
def take(archive, tmp_path):
    def take(*contents, on_skip=silently):
        (folder := tmp_path / "in").mkdir(exist_ok=True)
        for number, content in enumerate(contents):
            (folder / str(number)).write_bytes(content)
        return import_files(archive, [folder], silently, on_skip)

    return take


def held(archive):
    assert not rows(archive, tables.conflicts)
    return sorted(fetch(archive, each.sop_instance_uid) for each in rows(archive, tables.instances))


BROUGHT = {
    "zip": lambda files: [zipped(files)],
    "tar": lambda files: [tarred(files)],
    "tar.gz": lambda files: [gzip.compress(tarred(files))],
    "tar.bz2": lambda files: [bz2.compress(tarred(files))],
    "tar.xz": lambda files: [lzma.compress(tarred(files))],
    "dcm.gz": lambda files: map(gzip.compress, files),
    "nested": lambda files: [gzip.compress(tarred([zipped(map(gzip.compress, files))]))],
    "orthanc": lambda files: map(as_orthanc, [header_of(files[0]), *files, header_of(files[1])]),
}


@pytest.mark.parametrize("kind", BROUGHT)
def test_what_people_bring_is_imported(archive, take, kind):
    skipped = []
    tally = take(*BROUGHT[kind]([*FILES, NOTE]), on_skip=skipped.append)
    assert (tally.files, tally.not_dicom, len(skipped), tally.problems) == (3, 1, 1, [])
    assert held(archive) == sorted(FILES)
    entries = [(each.actor, each.action, each.subject) for each in rows(archive, tables.audit)]
    assert entries == [("import", "store", parse(FILES[0]).StudyInstanceUID)]


DAMAGED = {
    "a changed pixel in a tar.gz": (lambda: flipped(gzip.compress(tarred(FILES), 0), 5000), 0),
    "a changed pixel in a ZIP": (lambda: flipped(zipped(FILES, zipfile.ZIP_STORED), 3000), 2),
    "a changed prefix in a ZIP": (lambda: zipped(FILES, zipfile.ZIP_STORED).replace(b"DICM", b"DICN", 1), 2),
    "a ZIP cut short": (lambda: zipped(FILES)[:-30], 0),
    "a tar cut in a member": (lambda: tarred(FILES)[:4000], 0),
    "a tar cut between members": (lambda: tarred(FILES)[: 1536 + -(-len(FILES[0]) // 512) * 512], 1),
    "a dcm.gz cut short": (lambda: gzip.compress(FILES[0])[:-4], 0),
    "Orthanc's file cut short": (lambda: as_orthanc(FILES[0])[:-2], 0),
    "Orthanc's file of another length": (lambda: flipped(as_orthanc(FILES[0]), 0), 0),
}


@pytest.mark.parametrize("harm", DAMAGED)
def test_damage_is_an_error_and_nothing_changed_comes_in(archive, take, harm):
    make, whole = DAMAGED[harm]
    tally = take(make())
    assert (tally.files, ["damaged" in each for each in tally.problems]) == (whole, [True])
    assert set(held(archive)) <= set(FILES)


def test_a_header_of_orthancs_never_stands_in_for_its_damaged_image(archive, take):
    tally = take(as_orthanc(header_of(FILES[0])), as_orthanc(FILES[0])[:-9])
    assert (len(tally.problems), held(archive)) == (2, [])


def test_an_image_that_never_had_pixels_comes_from_orthanc_too(archive, take):
    assert take(as_orthanc(header_of(FILES[0]))).problems == []
    assert held(archive) == [header_of(FILES[0])]


def test_files_that_only_look_like_containers(archive, take):
    bare = bytes.fromhex("0800 0000 04000000 78010000") + dataset_bytes(
        file_bytes(instance(uid.ImplicitVRLittleEndian))
    )
    assert take(files := b"PK\3\4" + FILES[0][4:], bare).problems == []
    assert held(archive) == sorted([files, bare])


@pytest.mark.parametrize(
    "make",
    [
        lambda: tarred([NOTE] * 11),
        lambda: zipped([zipped([NOTE] * 6)] * 2),
        lambda: gzip.compress(bytes(2 << 20)),
        lambda: gzip.compress(tarred([bytes(2 << 20)])),
        lambda: zipped([zipped([zipped([zipped([zipped(FILES)])])])]),
    ],
)
def test_containers_share_the_limits_of_a_zip(take, monkeypatch, make):
    monkeypatch.setattr(zip_files, "MOST_MEMBERS", 10)
    monkeypatch.setattr(zip_files, "MOST_INFLATED_BYTES", 1 << 20)
    assert ["past the limit" in each for each in take(make()).problems] == [True]


def test_taking_nothing_is_an_error(take):
    assert ["No DICOM file" in each for each in take(zipped([NOTE])).problems] == [True]


@pytest.mark.parametrize("name", ["study.7z", "STUDY.RAR", "study.tar.zst", "disc.iso", "study.z01", "study.zip"])
def test_a_container_that_cannot_be_opened_is_not_passed_over_in_silence(archive, take, tmp_path, name):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / name).write_bytes(NOTE)
    tally = take(FILES[0], NOTE)
    assert (tally.files, tally.not_dicom, tally.problems) == (1, 2, [])
    assert [name in each and "Unpack it first" in each for each in tally.notes] == [True]


def test_a_dicomdir_brings_the_files_that_it_lists(archive, tmp_path):
    (disc := tmp_path / "disc" / "IMAGES").mkdir(parents=True)
    for number, content in enumerate(FILES):
        (disc / f"IM{number}").write_bytes(content)
    run_tool("dcmmkdir", "+I", "+id", disc.parent, "+D", disc.parent / "DICOMDIR", "+r", "IMAGES")
    (disc / "IM0").unlink()
    (disc / "IM1").rename(disc / "im1.;1")
    (disc / "UNLISTED").write_bytes(file_bytes(instance()))
    shutil.move(disc, disc.parent / "images")
    tally = import_files(archive, [disc.parent / "DICOMDIR"], silently)
    assert ["lists IMAGES/IM0, which is not there" in each for each in tally.problems] == [True]
    assert held(archive) == sorted(FILES[1:])


@pytest.mark.slow
def test_the_compressed_store_of_a_real_orthanc(archive, tmp_path):
    tool("Orthanc")
    files = [*FILES, file_bytes(instance())]
    with own_network(), running_orthanc(tmp_path / "orthanc", StorageCompression=True) as pacs:
        for content in files:
            pacs.post("/instances", content=content).raise_for_status()
    assert len(list(tmp_path.glob("orthanc/*/*/*"))) > len(files)
    assert import_files(archive, [tmp_path / "orthanc"], silently).problems == []
    assert held(archive) == sorted(files)
