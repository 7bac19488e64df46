"""What any version stored opens, whole, in this one."""

import json
from contextlib import closing
from importlib.resources import files

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, delete, insert, select

from slicevault.archive.access import api_tokens, browser_sessions, peer_list
from slicevault.archive.handle import Archive
from slicevault.archive.import_export.pack_folders import unpack_files
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.mirroring import record_mirror
from slicevault.archive.maintenance.rebuild_catalog import open_for_rebuilding, rebuild_catalog
from slicevault.archive.maintenance.verify_backup import verify_backup
from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import tables
from slicevault.catalog.database import Catalog
from tests.formats.releases import DIGESTS, ROOT, VERSION_1, VERSION_2, digests_in, settings_for, sha256
from tests.storage.plain import files_in
from tests.support.archives import pack_all, rows, silently


@pytest.fixture(params=[VERSION_1, VERSION_2], ids=lambda release: release.folder.name)
def release(request):
    return request.param


@pytest.fixture
def data(release, tmp_path):
    return release.copy_of("data", tmp_path)


def assert_knows_its_token_and_peer(release, archive):
    assert api_tokens.holder_of(archive, release.expected["token"]).name == "viewer"
    assert [peer.ae_title for peer in peer_list.added_peers(archive).values()] == ["SCANNER"]
    assert "delete" in [row.action for row in rows(archive, tables.audit)]


def test_the_files_are_as_they_were_released():
    found = {each.name: json.dumps(digests_in(each), sort_keys=True) for each in ROOT.glob("version*")}
    assert {name: sha256(listing.encode()) for name, listing in found.items()} == DIGESTS


def test_the_data_folder_opens_and_its_unfinished_work_is_done(release, data):
    with open_trusted(settings_for(data)) as archive:
        with archive.catalog.read() as connection:  # An edit to a released migration shows here.
            assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        record_mirror(archive)
        assert_knows_its_token_and_peer(release, archive)
        release.assert_whole_and_able_to_go_on(archive)


def test_its_session_still_signs_a_browser_in(release, data, monkeypatch):
    monkeypatch.setattr(browser_sessions, "IDLE_SECONDS", 1e10)
    with Archive.prepare(settings_for(data)) as archive:
        assert browser_sessions.holder_of(archive, release.expected["session"]).name == "viewer"


def test_its_objects_alone_are_enough(release, data):
    (data / "catalog.sqlite").unlink()
    with open_for_rebuilding(settings_for(data)) as archive:
        assert rebuild_catalog(archive, silently).problems == []
        release.assert_whole_and_able_to_go_on(archive)


@pytest.mark.parametrize("is_continued", [False, True])
def test_its_backup_is_verified_continued_and_restored(release, data, tmp_path, is_continued):
    backup = release.copy_of("backup", tmp_path)
    if is_continued:
        with open_trusted(settings_for(data)) as archive:
            record_mirror(archive)
            pack_all(archive)
            assert back_up(archive, backup, silently).problems == []
    with Archive.prepare(settings_for(backup)) as archive:
        assert verify_backup(archive, silently).problems == []
    with open_for_rebuilding(settings_for(backup)) as archive:
        assert rebuild_catalog(archive, silently).problems == []
        assert_knows_its_token_and_peer(release, archive)
        release.assert_whole_and_able_to_go_on(archive)


def copy_rows(source, target):
    old, new = MetaData(), MetaData()
    old.reflect(source)
    new.reflect(target)
    filled_by_triggers = ("counters", "object_changes")
    for table in sorted(new.sorted_tables, key=lambda each: each.name in filled_by_triggers):
        target.execute(delete(table))
        for row in source.execute(select(old.tables[table.name])).mappings():
            target.execute(insert(table), {key: value for key, value in row.items() if value is not None})
        if "id" in table.c:
            target.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', 1000)")


def test_the_same_rows_open_on_postgresql(release, data, services):
    url, config = services.postgres.create(release.folder.name), Config()
    config.set_main_option("script_location", str(files("slicevault_migrations")))
    sqlite, postgres = Catalog(data / "catalog.sqlite"), Catalog(url)
    with closing(sqlite), closing(postgres), sqlite.read() as source, postgres.write() as target:
        config.attributes["connection"] = target
        command.upgrade(config, f"{release.number:04}")
        copy_rows(source, target)
    with open_trusted(settings_for(data, database_url=url)) as archive:
        record_mirror(archive)
        release.assert_whole_and_able_to_go_on(archive)


def test_the_page_is_enough_to_read_its_packs(release):
    objects = release.folder / "data" / "objects"
    packed = {sha256(file) for path in objects.glob("packs/*/*") for file in files_in(path.read_bytes())}
    originals = {sha256(path.read_bytes()) for path in objects.glob("originals/*/*")}
    assert set(release.expected["instances"].values()) <= packed | originals


def test_the_packs_of_the_pack_command_unpack(release, tmp_path):
    assert unpack_files(release.folder / "packs", tmp_path, silently).problems == []
    assert digests_in(tmp_path) == release.expected["packs"]


def test_parity_mends_a_pack(release, tmp_path):
    [problem] = unpack_files(release.folder / "mended.pack", tmp_path, silently).problems
    assert "parity saved every file" in problem
    assert digests_in(tmp_path) == release.expected["mended"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("version1/broken/newer-version", "format version 999"),
        ("version1/broken/truncated", "truncated"),
        ("version1/broken/no-labels", "both its ends are damaged"),
        ("version1/broken/beyond-parity", "beyond repair"),
        ("version1/broken/group-altered", "fails its checksum"),
        ("version2/broken/newer-version", "format version 999"),
        ("version2/broken/unknown-key", "a feature that this release lacks"),
        ("version2/broken/truncated", "truncated"),
        ("version2/broken/label-beyond-parity", "its label fails its checksum"),
        ("version2/broken/index-beyond-parity", "beyond repair"),
        ("version2/broken/group-beyond-parity", "beyond repair"),
        ("version2/broken/recipes-beyond-parity", "beyond repair"),
        ("version2/broken/wrong-frames", "a frame that was rebuilt fails its checksum"),
        ("version2/broken/wrong-guide", "guide does not fit"),
    ],
)
def test_a_broken_pack_is_refused_with_its_cause(tmp_path, name, cause):
    [problem] = unpack_files(ROOT / f"{name}.pack", tmp_path, silently).problems
    assert cause in problem
    assert digests_in(tmp_path) == {}
