"""`unpack --by-study` gives, with no catalog, what an export of the live archive gives."""

import shutil

import pytest

from slicevault.archive.corrections import conflict_groups, edits, rejected
from slicevault.archive.import_export import bare_objects
from slicevault.archive.import_export.bare_objects import unpack_by_study
from slicevault.archive.import_export.exporting import export_files
from slicevault.archive.import_export.pack_folders import pack_files, unpack_files
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.deletion import resolve_conflict
from slicevault.archive.open_checks import open_trusted
from slicevault.archive.user_folders import FolderError
from slicevault.catalog import tables
from slicevault.catalog.patients import Patient
from slicevault.settings import Rule, Settings, load_settings
from tests.codecs.volumes import phantom
from tests.formats.releases import VERSION_1
from tests.storage.damage import flipped
from tests.support.archives import ADMIN, pack_all, remove, rows, silently, store
from tests.support.objects import changed, file_bytes, image, instance, parse, rejection_note, series, write_files
from tests.support.server import slicevault


def tree(folder):
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    if manifest := files.get("manifest.csv"):
        files["manifest.csv"] = sorted(manifest.splitlines())
    return files


@pytest.fixture(scope="module")
def lived_in(tmp_path_factory):
    """A folder with `data` and its exports. A deleted image is still in a pack there."""
    folder = tmp_path_factory.mktemp("lived-in")
    first, second = (series(phantom((4, 24, 24), seed=n), PatientID=f"P{n}") for n in (1, 2))
    with open_trusted(Settings(data=folder / "data", quiet_seconds=0)) as archive:
        for dataset in (*first, *second, rejection_note(second[:2])):
            store(archive, dataset)
        pack_all(archive)
        store(archive, changed(first[1], SeriesDescription="Kept in the first one's place"))
        resolve_conflict(archive, ADMIN, rows(archive, tables.conflicts)[0].id, keep_held=True)
        remove(archive, first[0])
        rejected.restore(archive, ADMIN, second[0].StudyInstanceUID, second[0].SOPInstanceUID)
        edits.correct_study(archive, ADMIN, first[0].StudyInstanceUID, {"PatientName": "Right^Name"})
        store(archive, image(StudyInstanceUID=second[0].StudyInstanceUID, PatientID="P3"))
        conflict_groups.give_own_study(archive, ADMIN, second[0].StudyInstanceUID, Patient("P3", ""))
        store(archive, instance())
        store(archive, changed(second[3], SeriesDescription="Unsettled"))
        store(archive, image(StudyInstanceUID=first[0].StudyInstanceUID, PatientID="P4"))
        assert export_files(archive, folder / "export", silently).problems == []
        assert export_files(archive, folder / "as-received", silently, as_received=True).problems == []
        assert back_up(archive, folder / "backup", silently).problems == []
    return folder


@pytest.fixture
def objects(lived_in, tmp_path):
    return shutil.copytree(lived_in / "data" / "objects", tmp_path / "copy")


@pytest.mark.parametrize("source", ["data", "data/objects", "backup"])
def test_it_gives_what_export_gives_and_changes_nothing(lived_in, tmp_path, source):
    before, expected = tree(lived_in / source), tree(lived_in / "export")
    tally = unpack_by_study(lived_in / source, tmp_path, silently)
    assert (tally.problems, tally.notes, tally.files) == ([], [], 12)
    assert tree(tmp_path) == expected
    assert [sum(name.startswith(start) for name in expected) for start in ("conflicts/", "rejected/")] == [2, 1]
    assert sum(parse(path.read_bytes()).PatientName == "Right^Name" for path in tmp_path.rglob("*.dcm")) == 3
    assert tree(lived_in / source) == before


def test_the_command_resumes_and_can_leave_out_corrections(lived_in, tmp_path):
    shutil.copytree(lived_in / "as-received", tmp_path / "out")
    next((tmp_path / "out").glob("*/*/*.dcm")).unlink()
    unused = {"database_url": "postgresql://127.0.0.1:1/none"}
    result = slicevault("unpack", lived_in / "data", tmp_path / "out", "--by-study", "--as-received", **unused)
    assert (result.returncode, result.stdout[:19]) == (0, "Unpacked 12 files: "), result.stderr
    assert "11 were there already" in result.stderr
    assert tree(tmp_path / "out") == tree(lived_in / "as-received") != tree(lived_in / "export")


def test_a_correction_finds_a_patient_whose_id_is_in_the_archives_character_set(tmp_path):
    (config := tmp_path / "config.toml").write_text('default_character_set = "windows-1251"')
    dataset = instance(PatientID="XXXX")
    with open_trusted(load_settings(config, {}, data=tmp_path / "data")) as archive:
        store(archive, file_bytes(dataset).replace(b"XXXX", "ЖЯ17".encode("cp1251")))
        edits.correct_study(archive, ADMIN, dataset.StudyInstanceUID, {"PatientName": "Right^Name"})
        export_files(archive, tmp_path / "export", silently)
    assert slicevault("unpack", tmp_path / "data", tmp_path / "out", "--by-study", "--config", config).returncode == 0
    assert tree(tmp_path / "out") == tree(tmp_path / "export")
    assert parse(next(tmp_path.glob("out/*/*/*.dcm")).read_bytes()).PatientName == "Right^Name"


@pytest.mark.parametrize("kind", ["packs", "originals", "tombstones", "decisions"])
@pytest.mark.parametrize("spoil", [lambda data: flipped(data, len(data) // 2), lambda data: data[:20]])
def test_any_damaged_object_is_reported_and_left_as_it_is(objects, tmp_path, kind, spoil):
    path = max((objects / kind).glob("*/*"), key=lambda each: each.stat().st_size)
    path.write_bytes(spoil(path.read_bytes()))
    before, tally = tree(objects), unpack_by_study(objects, tmp_path / "out", silently)
    assert tally.problems
    assert tally.files >= 7
    assert tree(objects) == before


def test_an_object_behind_a_broken_link_is_reported(objects, tmp_path):
    (path := next(objects.glob("packs/*/*"))).unlink()
    path.symlink_to(tmp_path / "unmounted")
    assert "broken links" in unpack_by_study(objects, tmp_path / "out", silently).problems[0]


def test_an_archive_that_packs_meanwhile_is_reported(objects, tmp_path, monkeypatch):
    def rebuild_as_an_original_goes(*arguments, rebuild=bare_objects.rebuild_catalog):
        next(objects.glob("originals/*/*")).unlink()
        return rebuild(*arguments)

    monkeypatch.setattr(bare_objects, "rebuild_catalog", rebuild_as_an_original_goes)
    assert "changed meanwhile" in unpack_by_study(objects, tmp_path / "out", silently).problems[0]


def test_a_backup_that_lacks_an_object_is_reported(lived_in, tmp_path):
    shutil.copytree(lived_in / "backup", tmp_path / "backup")
    next((tmp_path / "backup").glob("objects/packs/*/*")).unlink()
    assert "missing from the backup" in unpack_by_study(tmp_path / "backup", tmp_path / "out", silently).problems[0]


def test_an_archives_packs_alone_are_refused_beside_the_rest_and_explained_without_it(objects, tmp_path):
    with pytest.raises(FolderError, match="lacks the deletions"):
        unpack_by_study(objects / "packs", tmp_path / "out", silently)
    with pytest.raises(FolderError, match="is inside"):
        unpack_by_study(objects, objects / "packs" / "out", silently)
    shutil.copytree(objects / "packs", tmp_path / "loose")
    tally = unpack_by_study(tmp_path / "loose", tmp_path / "out", silently)
    assert (tally.files, tally.problems) == (9, [])
    assert "deleted images may be back" in tally.notes[0]


def test_objects_that_are_out_of_their_layout_are_reported(objects, tmp_path):
    (tmp_path / "disk").mkdir()
    objects.rename(tmp_path / "disk" / "deeper")
    assert "was not read" in unpack_by_study(tmp_path / "disk", tmp_path / "out", silently).problems[0]


def test_what_pack_wrote_is_named_by_study_and_a_missing_pack_is_noticed(tmp_path):
    write_files(tmp_path / "in", datasets := [instance(), instance()])
    pack_files(tmp_path / "in", tmp_path / "packs", Rule(), silently)
    tally = unpack_by_study(tmp_path / "packs", tmp_path / "out", silently)
    assert (tally.problems, tally.notes) == ([], [])
    for each in datasets:
        path = tmp_path / "out" / each.StudyInstanceUID / each.SeriesInstanceUID / f"{each.SOPInstanceUID}.dcm"
        assert path.read_bytes() == file_bytes(each)
    (tmp_path / "packs" / "00001.pack").unlink()
    assert "lacks 1 of its packs" in unpack_by_study(tmp_path / "packs", tmp_path / "again", silently).problems[0]


def test_an_archive_of_version_1_gives_what_its_export_gives(tmp_path):
    with open_trusted(Settings(data=VERSION_1.copy_of("data", tmp_path))) as archive:
        assert export_files(archive, tmp_path / "export", silently).problems == []
    assert unpack_by_study(VERSION_1.folder / "data", tmp_path / "out", silently).problems == []
    assert tree(tmp_path / "out") == tree(tmp_path / "export")


def test_plain_unpack_takes_originals_too_and_checks_them(objects, tmp_path):
    originals = list(objects.glob("originals/*/*"))
    tally = unpack_files(objects, tmp_path / "out", silently)
    assert (tally.problems, "--by-study" in tally.notes[0]) == ([], True)
    assert set(tree(tmp_path / "out").values()) > {path.read_bytes() for path in originals} != set()
    originals[0].write_bytes(flipped(originals[0].read_bytes(), 300))
    assert "fails its checksum" in unpack_files(objects, tmp_path / "again", silently).problems[0]
