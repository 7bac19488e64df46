"""What version 1 stored opens, whole, in this version."""

import hashlib
import json
import shutil
import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, insert, select

from slicevault.archive import open_checks
from slicevault.archive.access import browser_sessions, peer_list
from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.archive.import_export import pack_folders
from slicevault.archive.maintenance import rebuild_catalog, verify
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.verify_backup import verify_backup
from slicevault.archive.retrieval import read_instance, search
from slicevault.catalog import conflicts, instances, tables
from slicevault.catalog.database import Catalog
from slicevault.settings import Settings
from tests.storage.plain import files_in
from tests.support.archives import fetch, lookup, pack_all, rows, store, stored_objects
from tests.support.objects import image
from tests.support.server import Server

FOLDER = Path(__file__).with_name("version1")
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))
FOLDER_SHA256 = "16e7d4d1f493f390ba4251b91bb0ee30faed88c1cc2160199a1a2cbf2e0437d6"


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def digests_in(folder):
    return {
        path.relative_to(folder).as_posix(): sha256(path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


def silently(*_):
    pass


@pytest.fixture
def data(tmp_path):
    return shutil.copytree(FOLDER / "data", tmp_path / "data")


def assert_whole(archive):
    stored = list(instances.every(archive.catalog))
    assert {each.sop_instance_uid: sha256(fetch(archive, each.sop_instance_uid)) for each in stored} == EXPECTED[
        "instances"
    ]
    assert {uid: lookup(archive, uid).sop_instance_uid for uid in EXPECTED["replaced"]} == EXPECTED["replaced"]
    with archive.catalog.read() as connection:
        held = conflicts.every(connection)
    assert [sha256(b"".join(read_instance.chunks(archive, each))) for each in held] == EXPECTED["held_apart"]
    assert verify.verify_all(archive, silently).problems == []


def assert_whole_and_able_to_go_on(archive):
    assert_whole(archive)
    pack_all(archive)
    assert_whole(archive)
    stats = search.stats(archive)
    assert (stats.pending_instances, stats.pending_purges, stats.failed_jobs) == (0, 0, 0)
    packs = (archive.pack(key) for key in stored_objects(archive) if key.startswith("packs/"))
    assert not {member.uid for pack in packs for member in pack.index.members} & set(EXPECTED["deleted"])
    store(archive, new := image())
    assert lookup(archive, new.SOPInstanceUID)


def test_the_files_are_as_they_were_released():
    assert sha256(json.dumps(digests_in(FOLDER), sort_keys=True).encode()) == FOLDER_SHA256


def test_the_data_folder_opens_and_its_unfinished_work_is_done(data):
    with open_checks.open_trusted(Settings(data=data, quiet_seconds=0)) as archive:
        with archive.catalog.read() as connection:  # An edit to a released migration shows here.
            assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        assert [peer.ae_title for peer in peer_list.added_peers(archive).values()] == ["SCANNER"]
        assert "delete" in [row.action for row in rows(archive, tables.audit)]
        assert_whole_and_able_to_go_on(archive)


def test_its_session_still_signs_a_browser_in(data, monkeypatch):
    monkeypatch.setattr(browser_sessions, "IDLE_SECONDS", 1e10)
    with Archive.prepare(Settings(data=data)) as archive:
        assert browser_sessions.holder_of(archive, EXPECTED["session"]).name == "viewer"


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


def test_its_objects_alone_are_enough(data):
    (data / "catalog.sqlite").unlink()
    with rebuild_catalog.open_for_rebuilding(Settings(data=data, quiet_seconds=0)) as archive:
        assert rebuild_catalog.rebuild_catalog(archive, silently).problems == []
        assert_whole_and_able_to_go_on(archive)


def test_it_gets_no_id_until_its_storage_is_seen_to_match(data):
    (data / "objects").rename(data / "away")
    (data / "objects").mkdir()
    with pytest.raises(DataFolderError, match="mounted"):
        open_checks.open_trusted(Settings(data=data))
    assert list((data / "objects").iterdir()) == []
    (data / "away").replace(data / "objects")
    with open_checks.open_trusted(Settings(data=data, quiet_seconds=0)) as archive:
        assert_whole(archive)


def test_its_tombstones_never_end_an_instance_that_it_lists(data):
    """As when they were deleted under a clock that was fast, and then sent again."""
    digests = [sha256(uid.encode()) for uid in EXPECTED["instances"]]
    content = json.dumps({"version": 1, "deleted": 4_000_000_000_000, "digests": digests}).encode()
    path = data / "objects" / "tombstones" / sha256(content)[:2] / f"{sha256(content)[:32]}-0123456789ab.json"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)
    with open_checks.open_trusted(Settings(data=data, quiet_seconds=0)) as archive:
        assert_whole(archive)
    (data / "catalog.sqlite").unlink()
    with rebuild_catalog.open_for_rebuilding(Settings(data=data, quiet_seconds=0)) as archive:
        rebuild_catalog.rebuild_catalog(archive, silently)
        assert_whole_and_able_to_go_on(archive)


@pytest.fixture
def backup(data, tmp_path):
    """Version 1's was its objects, and a catalog that lists none and asks for a rebuild."""
    folder = shutil.copytree(data, tmp_path / "backup")
    with closing(sqlite3.connect(folder / "catalog.sqlite")) as connection, connection:
        names = {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        for name in names - {"alembic_version", "tokens", "peers", "audit"}:
            connection.execute(f"DELETE FROM {name}")
        connection.execute("INSERT INTO clocks VALUES ('needs rebuild', 0)")
    return folder


@pytest.mark.parametrize("is_continued", [False, True])
def test_its_backup_is_verified_continued_and_restored(data, backup, is_continued):
    if is_continued:
        with open_checks.open_trusted(Settings(data=data, quiet_seconds=0)) as archive:
            pack_all(archive)
            assert back_up(archive, backup, silently).problems == []
    with Archive.prepare(Settings(data=backup, quiet_seconds=0)) as archive:
        assert verify_backup(archive, silently).problems == []
        assert rebuild_catalog.rebuild_catalog(archive, silently).problems == []
        assert [peer.ae_title for peer in peer_list.added_peers(archive).values()] == ["SCANNER"]
        assert_whole_and_able_to_go_on(archive)


def copy_rows(source, target):
    old, new = MetaData(), MetaData()
    old.reflect(source)
    new.reflect(target)
    for table in (each for each in new.sorted_tables if each.name != "alembic_version"):
        for row in source.execute(select(old.tables[table.name])).mappings():
            target.execute(insert(table), {key: value for key, value in row.items() if value is not None})
        if "id" in table.c:
            target.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', 1000)")


def test_the_same_rows_open_on_postgresql(data, services):
    url, config = services.postgres.create("version1"), Config()
    config.set_main_option("script_location", str(files("slicevault_migrations")))
    sqlite, postgres = Catalog(data / "catalog.sqlite"), Catalog(url)
    with closing(sqlite), closing(postgres), sqlite.read() as source, postgres.write() as target:
        config.attributes["connection"] = target
        command.upgrade(config, "0001")
        copy_rows(source, target)
    with open_checks.open_trusted(Settings(data=data, database_url=url, quiet_seconds=0)) as archive:
        assert_whole_and_able_to_go_on(archive)


def test_the_page_is_enough_to_read_its_packs():
    packed = {sha256(file) for path in FOLDER.glob("data/objects/packs/*/*") for file in files_in(path.read_bytes())}
    originals = {sha256(path.read_bytes()) for path in FOLDER.glob("data/objects/originals/*/*")}
    assert set(EXPECTED["instances"].values()) <= packed | originals


def test_the_packs_of_the_pack_command_unpack(tmp_path):
    assert pack_folders.unpack_files(FOLDER / "packs", tmp_path, silently).problems == []
    assert digests_in(tmp_path) == EXPECTED["packs"]


def test_parity_mends_a_pack(tmp_path):
    [problem] = pack_folders.unpack_files(FOLDER / "mended.pack", tmp_path, silently).problems
    assert "parity saved every file" in problem
    assert digests_in(tmp_path) == EXPECTED["mended"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("newer-version", "format version 999"),
        ("truncated", "truncated"),
        ("no-labels", "both its ends are damaged"),
        ("beyond-parity", "beyond repair"),
        ("group-altered", "fails its checksum"),
    ],
)
def test_a_broken_pack_is_refused_with_its_cause(tmp_path, name, cause):
    [problem] = pack_folders.unpack_files(FOLDER / "broken" / f"{name}.pack", tmp_path, silently).problems
    assert cause in problem
    assert digests_in(tmp_path) == {}
