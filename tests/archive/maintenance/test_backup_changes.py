import shutil
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
from sqlalchemy import delete

from slicevault.archive.corrections import edits
from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.archive.jobs import admin_requests
from slicevault.archive.maintenance import backup, backup_objects
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.maintenance.verify import verify_all
from slicevault.archive.objects import copies
from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import audit, locks, object_changes, packs, tables
from slicevault.settings import Settings
from tests.support.archives import (
    ADMIN,
    answers,
    key_of,
    lookup,
    lose_the_catalog,
    pack_all,
    remove,
    rows,
    silently,
    store,
    stored_objects,
)
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.objects import image
from tests.support.server import wait_for


@pytest.fixture
def archive(open_archive):
    return open_archive(rules=[{"codec": "dpcm"}])


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "backup"


def add_packs(archive, count):
    for dataset in (datasets := [image() for _ in range(count)]):
        store(archive, dataset)
    pack_all(archive)
    return datasets


def keys_in(folder):
    return {str(path.relative_to(folder / "objects")) for path in folder.glob("objects/*/*/*")}


def assert_backs_up_exactly(archive, folder):
    assert back_up(archive, folder, silently).problems == []
    assert keys_in(folder) == stored_objects(archive).keys()


def test_a_later_run_looks_only_at_what_has_changed(archive, folder, monkeypatch):
    old = add_packs(archive, 4)
    back_up(archive, folder, silently)
    remove(archive, old[0])
    add_packs(archive, 1)
    monkeypatch.setattr(backup_objects, "LOOKED_OVER", 1)
    monkeypatch.setattr(packs, "every_key", None)
    with mock.patch.object(backup_objects, "_stamp_of", wraps=backup_objects._stamp_of) as looked:
        assert_backs_up_exactly(archive, folder)
    assert len({call.args[1] for call in looked.call_args_list} & {key_of(archive, each) for each in old[1:]}) <= 1


def test_damage_in_the_copy_is_found_when_its_turn_comes(archive, folder, monkeypatch):
    last = max(key_of(archive, each) for each in add_packs(archive, 3))
    back_up(archive, folder, silently)
    (folder / "objects" / last).write_bytes(b"")
    monkeypatch.setattr(backup_objects, "LOOKED_OVER", 1)
    assert [len(back_up(archive, folder, silently).notes) for _ in range(3)] == [0, 0, 1]


@pytest.mark.parametrize("is_rebuilt", [False, True])
def test_nothing_is_missed_when_the_catalog_went_back_between_runs(archive, folder, is_rebuilt):
    saved = copy_of_catalog(archive)
    for _ in range(3):
        add_packs(archive, 1)
        back_up(archive, folder, silently)
    add_packs(archive, 2)
    restore_catalog(archive, saved)
    if is_rebuilt:
        lose_the_catalog(archive)
        rebuild_catalog(archive, silently)
    assert_backs_up_exactly(archive, folder)


def test_a_failover_during_a_run_is_reported(archive, folder):
    saved = copy_of_catalog(archive)
    store(archive, image())
    add_packs(archive, 1)
    store(archive, image())
    assert "went back" in back_up(archive, folder, lambda *_: restore_catalog(archive, saved)).problems[0]
    assert_backs_up_exactly(archive, folder)


def test_a_pack_that_is_replaced_on_the_way_is_followed(archive, folder, monkeypatch):
    back_up(archive, folder, silently)
    [dataset], write = add_packs(archive, 1), copies.write_sound_copy

    def repack_first(*arguments):
        monkeypatch.undo()
        admin_requests.request_packing(archive, ADMIN, lookup(archive, dataset.SOPInstanceUID).set_id, "hint", {})
        pack_all(archive)
        assert key_of(archive, dataset) != arguments[1]
        return write(*arguments)

    monkeypatch.setattr(copies, "write_sound_copy", repack_first)
    assert_backs_up_exactly(archive, folder)


def test_a_pack_that_is_in_neither_place_fails_every_run(archive, folder):
    [dataset] = add_packs(archive, 1)
    archive.store.remove(key_of(archive, dataset))
    for _ in range(3):
        [problem] = back_up(archive, folder, silently).problems
        assert dataset.SOPInstanceUID in problem


def test_a_second_run_at_once_is_refused_and_a_damaged_index_is_made_anew(archive, folder):
    def again(*_):
        with pytest.raises(DataFolderError, match="Another backup"):
            back_up(archive, folder, silently)
        raise KeyboardInterrupt

    store(archive, image())
    with pytest.raises(KeyboardInterrupt):
        back_up(archive, folder, again)
    pack_all(archive)
    assert_backs_up_exactly(archive, folder)
    (folder / "backup.sqlite").write_bytes(b"rot" * 5000)
    assert_backs_up_exactly(archive, folder)


def test_changes_are_kept_only_from_a_backups_start(archive, folder, monkeypatch):
    monkeypatch.setattr(object_changes, "_LEAST_TRIMMED", 1)
    add_packs(archive, 1)
    back_up(archive, folder, silently)
    [new] = add_packs(archive, 1)
    backup.trim_changes(archive)
    assert [row.object_key for row in rows(archive, tables.object_changes)][2:] == [key_of(archive, new)]


def note(connection, number):
    audit.add(connection, actor="", address="", action="query", subject=str(number), count=0, at=number)


def noted_in(folder):
    with Archive(Settings(data=folder)) as copy:
        return sorted(int(row.subject) for row in rows(copy, tables.audit))


def test_the_copy_has_each_audit_entry_once_through_a_restore_and_a_trim(archive, folder):
    def note_and_back_up(*numbers):
        with archive.catalog.write() as connection:
            for number in numbers:
                note(connection, number)
        back_up(archive, folder, silently)
        assert noted_in(folder) == list(range(numbers[-1] + 1))

    note_and_back_up(0)
    saved = copy_of_catalog(archive)
    note_and_back_up(1, 2)
    restore_catalog(archive, saved)
    note_and_back_up(3, 4, 5)
    with archive.catalog.write() as connection:
        connection.execute(delete(tables.audit))
    note_and_back_up(6)


@pytest.mark.slow
def test_an_audit_entry_that_commits_after_a_later_one_is_copied(services, tmp_path, folder):
    settings = Settings(data=tmp_path / "data", database_url=services.postgres.create("late_entry"))

    def is_waited_for():
        with archive.catalog.read() as connection:
            return connection.exec_driver_sql("SELECT count(*) FROM pg_locks WHERE NOT granted").scalar()

    with open_trusted(settings) as archive, ThreadPoolExecutor() as pool:
        with archive.catalog.write(locks.NONE) as slow:
            note(slow, 0)
            with archive.catalog.write(locks.NONE) as quick:
                note(quick, 1)
            first = pool.submit(back_up, archive, folder, silently)
            wait_for(lambda: first.done() or is_waited_for(), "the backup", 30)
        first.result()
        back_up(archive, folder, silently)
    assert noted_in(folder) == [0, 1]


def test_saved_rows_restore_with_no_rebuild_and_with_what_changed_during_the_run(archive, folder, tmp_path):
    datasets, meanwhile = add_packs(archive, 3), []
    edits.correct_study(archive, ADMIN, datasets[1].StudyInstanceUID, {"AccessionNumber": "A1"})
    for _ in range(2):
        store(archive, image())

    def change(*_):
        if not meanwhile:
            meanwhile.append(remove(archive, datasets[0]))
            pack_all(archive)

    assert back_up(archive, folder, change, with_rows=True).problems == []
    data = shutil.copytree(folder, tmp_path / "restored")
    (data / "rows.sqlite").rename(data / "catalog.sqlite")
    with open_trusted(Settings(data=data), create=False) as restored:
        assert lookup(restored, datasets[1].SOPInstanceUID)
        assert verify_all(restored, silently).problems == []
        assert answers(restored) == answers(archive)
    back_up(archive, folder, silently)
    assert not (folder / "rows.sqlite").exists()
