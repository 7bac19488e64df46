"""The upgrade from version 1. test_every_version.py has what holds for later versions too."""

import json

import pytest

from slicevault.archive import change_feed
from slicevault.archive.corrections import edits
from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.archive.import_export.bare_objects import unpack_by_study
from slicevault.archive.import_export.exporting import export_files
from slicevault.archive.jobs.repack_now import repack_and_wait
from slicevault.archive.maintenance import mirroring, verify
from slicevault.archive.maintenance.backup import back_up, is_backup
from slicevault.archive.maintenance.rebuild_catalog import open_for_rebuilding, rebuild_catalog
from slicevault.archive.maintenance.verify_backup import verify_backup
from slicevault.archive.open_checks import open_trusted
from slicevault.archive.transfers import sending
from slicevault.catalog import instances, tables
from slicevault.catalog.patients import Patient
from tests.formats.releases import VERSION_1, digests_in, settings_for, sha256
from tests.support.archives import (
    ADMIN,
    answers,
    fetch,
    pack_all,
    rows,
    silently,
    store,
    stored_objects,
    sweep_once,
)
from tests.support.objects import file_bytes, instance, parse, rejection_note
from tests.support.server import Server, wait_for
from tests.transfers.conftest import peer_at

EXPECTED = VERSION_1.expected


@pytest.fixture
def data(tmp_path):
    return VERSION_1.copy_of("data", tmp_path)


@pytest.mark.slow
def test_a_server_on_it_takes_its_token_and_finds_its_studies(data):
    server = Server(data.parent).start()
    try:
        headers = {"Authorization": f"Bearer {EXPECTED['token']}"}
        query = {"PatientName": "phantom eins", "fuzzymatching": "true", "StudyDate": "20261221"}
        [study] = server.http.get("/dicom-web/studies", params=query, headers=headers).json()
        found = server.retrieve(*study["0020000D"]["Value"])
        assert len(found) == study["00201208"]["Value"][0] > 30
        assert set(map(sha256, found)) <= set(EXPECTED["instances"].values())
    finally:
        server.stop()


def test_it_gets_no_id_until_its_storage_is_seen_to_match(data):
    (data / "objects").rename(data / "away")
    (data / "objects").mkdir()
    with pytest.raises(DataFolderError, match="mounted"):
        open_trusted(settings_for(data))
    assert list((data / "objects").iterdir()) == []
    (data / "away").replace(data / "objects")
    with open_trusted(settings_for(data)) as archive:
        VERSION_1.assert_whole(archive)


def test_its_tombstones_never_end_an_instance_that_it_lists(data):
    """As when they were deleted under a clock that was fast, and then sent again."""
    digests = [sha256(uid.encode()) for uid in EXPECTED["instances"]]
    content = json.dumps({"version": 1, "deleted": 4_000_000_000_000, "digests": digests}).encode()
    path = data / "objects" / "tombstones" / sha256(content)[:2] / f"{sha256(content)[:32]}-0123456789ab.json"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    with open_trusted(settings_for(data)) as archive:
        VERSION_1.assert_whole(archive)
    (data / "catalog.sqlite").unlink()
    with open_for_rebuilding(settings_for(data)) as archive:
        rebuild_catalog(archive, silently)
        VERSION_1.assert_whole_and_able_to_go_on(archive)


def test_its_backup_stays_a_way_back_until_it_is_restored_or_written_to(tmp_path):
    """The release that made it would refuse a catalog that had been migrated."""
    backup = VERSION_1.copy_of("backup", tmp_path)
    before = digests_in(backup)
    with Archive.prepare(settings_for(backup)) as copy:
        assert is_backup(copy)
        assert verify_backup(copy, silently).problems == []
    with pytest.raises(DataFolderError, match="rebuild-catalog"):
        open_trusted(settings_for(backup))
    assert unpack_by_study(backup, tmp_path / "out", silently).problems == []
    assert digests_in(backup) == before


def settle(archive):
    def is_settled():
        sweep_once(archive)
        pack_all(archive)
        is_mirrored = stored_objects(archive, archive.mirror) == stored_objects(archive)
        return is_mirrored and not rows(archive, tables.garbage)

    wait_for(is_settled, "the chores", 60)


def test_every_new_feature_works_on_it_and_every_file_keeps_its_bytes(data, tmp_path, open_site, receiver):
    backup, mirror = VERSION_1.copy_of("backup", tmp_path), str(tmp_path / "mirror")
    archive = open_site(mirror=mirror, peers=[peer_at("PACS", receiver.port)], rules=[{"codec": "dpcm"}]).archive
    mirroring.record_mirror(archive)

    # These come before a worker has read the old headers again.
    first = next(each for each in instances.every(archive.catalog) if not each.source_uid)
    withdrawn, study = parse(fetch(archive, first.sop_instance_uid)), first.study_instance_uid
    store(archive, note := rejection_note([withdrawn]))
    store(archive, known := instance(PatientID="1001", PatientName="Doe^Jane"))
    edits.correct_study(archive, ADMIN, study, {"AccessionNumber": "A17"})
    edits.merge_patients(archive, ADMIN, Patient(withdrawn.PatientID), Patient("1001"))
    actions = {each["action"] for each in change_feed.changes_after(archive, 0, 1000)}
    assert actions == {"stored", "rejected", "corrected", "study_complete"}

    queued = sending.send(archive, ADMIN, "PACS", study, first.series_instance_uid).instances
    wait_for(lambda: len(receiver.objects) == queued, "the deliveries", 60)
    sent = {(str(each.dataset.PatientName), each.dataset.AccessionNumber) for each in receiver.objects.values()}
    assert (sent, first.sop_instance_uid in receiver.objects) == ({("Doe^Jane", "A17")}, False)

    assert repack_and_wait(archive, ADMIN, silently).sets_left == 0
    settle(archive)
    assert verify.verify_all(archive, silently).problems == []
    assert back_up(archive, backup, silently, with_rows=True).problems == []
    assert digests_in(backup / "objects" / "packs") == digests_in(data / "objects" / "packs")

    assert export_files(archive, tmp_path / "export", silently, as_received=True).problems == []
    added = [sha256(file_bytes(each)) for each in (note, known)]
    exported = [digest for name, digest in digests_in(tmp_path / "export").items() if name != "manifest.csv"]
    assert sorted(exported) == sorted([*EXPECTED["instances"].values(), *EXPECTED["held_apart"], *added])
    assert unpack_by_study(tmp_path / "mirror", tmp_path / "unpacked", silently, as_received=True).problems == []
    assert sorted(digests_in(tmp_path / "unpacked").keys()) == sorted(digests_in(tmp_path / "export").keys())

    with open_for_rebuilding(settings_for(backup)) as restored:
        assert rebuild_catalog(restored, silently).problems == []
        assert answers(restored) == answers(archive)
