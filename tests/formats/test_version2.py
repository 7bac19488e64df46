"""What only version 2 has. test_every_version.py has the rest."""

import hashlib
import io
import json
import shutil

import pytest

from slicecodecs.head import BLANK
from slicevault.archive import change_feed
from slicevault.archive.handle import Archive
from slicevault.archive.import_export.exporting import export_files
from slicevault.archive.import_export.selection import Selection
from slicevault.archive.maintenance import mirroring, verify
from slicevault.archive.maintenance.rebuild_catalog import open_for_rebuilding, rebuild_catalog
from slicevault.archive.maintenance.verify_backup import verify_backup
from slicevault.archive.open_checks import open_trusted
from slicevault.archive.transfers import migrating, sending
from slicevault.catalog import tables
from slicevault.storage.pack.cells import spread_into_cells
from slicevault.storage.pack.format import FIRST_STREAM, RECIPES
from slicevault.storage.pack.geometry import Geometry
from tests.dimse.clients import wire_bytes
from tests.formats.releases import VERSION_2, digests_in, settings_for, sha256
from tests.support.archives import ADMIN, fetch, lookup, pack_all, rows, silently, stored_objects, sweep_once
from tests.support.objects import parse
from tests.support.server import wait_for
from tests.transfers.conftest import peer_at
from tests.transfers.sources import OldPacs

FOLDER, EXPECTED = VERSION_2.folder, VERSION_2.expected


@pytest.fixture
def data(tmp_path):
    return VERSION_2.copy_of("data", tmp_path)


def records(kind):
    return [json.loads(path.read_bytes()) for path in FOLDER.glob(f"data/objects/{kind}/*/*")]


def test_the_data_folder_has_every_new_kind_of_thing(data, open_archive):
    archive = open_archive()
    packs = [archive.pack(key) for key in stored_objects(archive) if key.startswith("packs/")]
    syntaxes = {
        pack._read_plain(RECIPES, int(start), 1)[0]
        for pack in packs
        if pack.index.frames
        for start in pack.rebuilt_frames().table.recipe_starts[:-1]
    }
    heads = [pack.pixels(FIRST_STREAM + n).decoder.head for pack in packs for n in range(len(pack.index.streams))]
    assert ({pack.version for pack in packs}, syntaxes) == ({2}, {1, 2, 3, 4, 5})
    assert any(head.is_guided for head in heads)
    assert any(head.layout.max_error and BLANK in head.groups for head in heads)
    assert sum(any(member.skip for member in pack.index.members) for pack in packs) == 2
    assert {key for each in records("tombstones") for key in each} >= {"ended", "admitted", "replaced", "spared"}
    actions = {"correct", "move", "merge", "same patient", "own study", "restore", "undo"}
    assert {each["action"] for each in records("decisions")} == actions
    assert {path.name.split(".")[1] for path in data.glob("objects/marks/*")} == {"archive", "checkpoint", "removing"}


def test_its_mirror_is_taken_up_at_another_place_and_both_are_tidied(data, tmp_path, open_archive):
    mirror = VERSION_2.copy_of("mirror", tmp_path)
    archive = open_archive(mirror=str(mirror))
    mirroring.record_mirror(archive)

    def is_tidy():
        sweep_once(archive)
        pack_all(archive)
        is_busy = rows(archive, tables.garbage) or archive.store.marks().removals
        return not is_busy and stored_objects(archive, archive.mirror) == stored_objects(archive)

    wait_for(is_tidy, "the mirror", 60)
    VERSION_2.assert_whole(archive)


def test_its_mirror_alone_is_enough(tmp_path):
    shutil.copytree(FOLDER / "mirror", tmp_path / "objects")
    with open_for_rebuilding(settings_for(tmp_path)) as archive:
        assert rebuild_catalog(archive, silently).problems == []
        VERSION_2.assert_whole(archive)


def test_its_backup_is_restored_from_its_rows(tmp_path):
    backup = VERSION_2.copy_of("backup", tmp_path)
    (backup / "rows.sqlite").replace(backup / "catalog.sqlite")
    with open_trusted(settings_for(backup)) as archive:
        mirroring.record_mirror(archive)
        VERSION_2.assert_whole_and_able_to_go_on(archive)


def test_its_backups_list_shows_a_missing_object(tmp_path):
    backup = VERSION_2.copy_of("backup", tmp_path)
    (lost := min(backup.glob("objects/packs/*/*"))).unlink()
    with Archive.prepare(settings_for(backup)) as copy:
        [problem] = verify_backup(copy, silently).problems
    assert lost.name in problem


def test_its_feed_goes_on_from_a_cursor_that_it_gave_out(data, open_archive):
    archive = open_archive()
    changes = change_feed.changes_after(archive, 0, 1000)
    assert {"count": len(changes), "cursor": changes[-1]["sequence"]} == EXPECTED["changes"]
    assert {each["action"] for each in changes} == {"stored", "deleted", "rejected", "corrected", "study_complete"}
    assert change_feed.changes_after(archive, EXPECTED["changes"]["cursor"], 1000) == []


def test_its_deliveries_arrive_and_its_migration_ends(data, open_site, receiver):
    source = [parse(path.read_bytes()) for path in sorted(FOLDER.glob("source/*"))]
    old = OldPacs(source, uid_wildcards=True)
    try:
        site = open_site(peers=[peer_at("OLD", old.port), peer_at("PACS", receiver.port)])
        old.destination = site.dicom_port
        sending.retry(site.archive, "PACS")
        migrating.set_limits(site.archive, ADMIN, 1, migrating.Limits(is_paused=False))
        assert site.wait(1).is_all_here
    finally:
        old.close()
    assert set(old.sent) == {each.SOPInstanceUID for each in source[1:]}
    assert [wire_bytes(fetch(site.archive, each.SOPInstanceUID)) for each in source] == list(map(wire_bytes, source))
    wait_for(lambda: not rows(site.archive, tables.deliveries), "the deliveries", 60)
    assert {uid: each.dataset.PatientID for uid, each in receiver.objects.items()} == {
        uid: EXPECTED["corrected"][uid]["PatientID"] for uid in EXPECTED["deliveries"]
    }
    assert receiver.reports.qsize() == 1


def test_its_export_is_resumed_from_the_manifest(data, tmp_path, open_archive):
    archive, export = open_archive(), VERSION_2.copy_of("export", tmp_path)
    selection = Selection(studies=(lookup(archive, EXPECTED["deliveries"][0]).study_instance_uid,))
    tally = export_files(archive, export, silently, selection=selection)
    assert (tally.problems, tally.notes[-1]) == ([], "Of these, 2 were there already, and their checksums hold.")
    assert digests_in(export) == digests_in(FOLDER / "export")


@pytest.mark.parametrize("can_remove", [True, False])
@pytest.mark.parametrize(
    ("flaw", "cause"),
    [("altered", "checksum"), ("newer-version", "newer release"), ("unknown-key", "newer release")],
)
def test_a_broken_tombstone_or_decision_changes_nothing_and_is_named(data, open_archive, flaw, cause, can_remove):
    broken = FOLDER / "broken" / "records" / flaw
    shutil.copytree(broken, data / "objects", dirs_exist_ok=True)
    archive = open_archive()
    if can_remove:  # Otherwise it waits for its mirror.
        mirroring.record_mirror(archive)
    before = [rows(archive, table) for table in (tables.studies, tables.instances)]
    problems = verify.verify_all(archive, silently).problems
    assert [rows(archive, table) for table in (tables.studies, tables.instances)] == before
    assert [any(key in each and cause in each for each in problems) for key in digests_in(broken)] == [True, True]
    assert len(verify.unreadable_objects(archive)) == 2


@pytest.mark.parametrize(("length", "digest"), EXPECTED["cells"].items(), ids=list(EXPECTED["cells"]))
def test_packs_too_large_to_keep_here_have_the_same_cells_and_parity(length, digest):
    file = io.BytesIO(hashlib.shake_128(b"").digest(int(length)))
    spread_into_cells(file, Geometry.for_content(int(length)))
    assert sha256(file.getvalue()) == digest
