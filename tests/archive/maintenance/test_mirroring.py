import shutil

import pytest

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.maintenance import catch_up, mirroring, rebuild_catalog, verify
from slicevault.archive.monitoring.health import state_of
from slicevault.archive.objects import copies
from slicevault.archive.retrieval import search
from slicevault.catalog import tables
from slicevault.settings import Settings
from tests.support.archives import (
    assert_holds_exactly,
    commitment_of,
    fetch,
    key_of,
    pack_all,
    put,
    remove,
    ruin_group,
    silently,
    snapshot,
    spoil,
    store,
    stored_objects,
    sweep_once,
)
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.objects import file_bytes, image
from tests.support.server import wait_for


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "mirror"


def started(archive):
    mirroring.record_mirror(archive)
    sweep_once(archive)
    return archive


@pytest.fixture
def archive(open_archive, folder):
    return started(open_archive(mirror=str(folder)))


def catch_up_with_copying(archive):
    wait_for(lambda: sweep_once(archive) or not search.stats(archive).mirror_backlog, "the mirror", 60)
    assert snapshot(archive, archive.mirror) == snapshot(archive)


def test_every_object_is_copied_and_deletions_follow(archive, packed):
    store(archive, loose := image())
    assert search.stats(archive).mirror_backlog_bytes >= len(file_bytes(loose))
    catch_up_with_copying(archive)
    assert len(stored_objects(archive, archive.mirror)) == 2
    remove(archive, loose, *packed)
    assert [key.partition("/")[0] for key in stored_objects(archive, archive.mirror)] == ["tombstones"]


def test_while_it_is_down_images_are_taken_and_nothing_is_removed_or_committed(archive, folder):
    folder.rename(away := folder.with_name("away"))
    folder.mkdir()
    store(archive, dataset := image())
    pack_all(archive)
    sweep_once(archive)
    assert sorted(key.rpartition(".")[2] for key in stored_objects(archive)) == ["dcm", "pack"]
    assert (commitment_of(archive, [dataset]), list(folder.iterdir())) == ([False], [])
    assert "mounted" in state_of(archive).mirror.problem
    assert search.stats(archive).mirror_backlog == 2
    assert "mirror is out of reach" in verify.verify_all(archive, silently).problems[-1]

    away.replace(folder)
    catch_up_with_copying(archive)
    assert (commitment_of(archive, [dataset]), state_of(archive).mirror.problem) == ([True], None)
    assert len(stored_objects(archive)) == 1


def test_an_original_stays_while_its_pack_does_not_read_back_from_the_mirror(archive, monkeypatch):
    store(archive, dataset := image())
    original, real_put = key_of(archive, dataset), archive.mirror.unchecked.put

    def put_wrongly(key, draft):
        if key.endswith(".pack"):
            draft.file.truncate(100)
        real_put(key, draft)

    monkeypatch.setattr(archive.mirror.unchecked, "put", put_wrongly)
    pack_all(archive)
    assert original in stored_objects(archive)


def test_commitment_copies_an_image_before_it_vouches_for_it(archive):
    store(archive, dataset := image())
    assert commitment_of(archive, [dataset]) == [True]
    assert list(snapshot(archive, archive.mirror).values()) == [file_bytes(dataset)]


def test_a_command_without_the_mirrors_setting_removes_and_commits_nothing(archive, open_archive):
    store(plain := open_archive(), dataset := image())
    pack_all(plain)
    assert (len(stored_objects(plain)), commitment_of(plain, [dataset])) == (2, [False])


HARMS = {
    "lost": lambda archive, key, store: store.remove(key),
    "cut": lambda archive, key, store: put(archive, key, snapshot(archive, store)[key][:200], store),
    "altered": lambda archive, key, store: (
        ruin_group(archive, key, 0, store) if key.endswith(".pack") else spoil(archive, key, -1, store)
    ),
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("is_packed", [False, True])
def test_a_read_is_served_from_the_mirror_which_then_mends_the_object(open_archive, folder, harm, is_packed):
    archive = started(open_archive(mirror=str(folder), quiet_seconds=3600))
    store(archive, dataset := image())
    if is_packed:
        pack_all(archive)
    catch_up_with_copying(archive)
    sound = snapshot(archive)
    HARMS[harm](archive, key_of(archive, dataset), archive.store)
    archive.cache.discard_where(lambda _: True)
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)
    verify.scrub(archive)
    assert (snapshot(archive), search.stats(archive).mended_objects) == (sound, 1)


@pytest.mark.parametrize("harm", HARMS)
def test_the_scrub_mends_the_mirror(archive, packed, harm):
    catch_up_with_copying(archive)
    HARMS[harm](archive, key_of(archive, packed[0]), archive.mirror)
    with archive.catalog.write() as connection:
        connection.execute(tables.sets.update().values(verified_at=1))
    verify.scrub(archive)
    assert snapshot(archive, archive.mirror) == snapshot(archive)


def test_two_damaged_copies_make_one_good_pack(archive, packed):
    ruin_group(archive, key := key_of(archive, packed[0]), 0)
    ruin_group(archive, key, 2, archive.mirror)
    assert verify.verify_all(archive, silently).problems
    pack_all(archive)
    assert verify.verify_all(archive, silently).problems == []
    assert_holds_exactly(archive, packed)


def test_a_mirror_that_is_added_later_is_filled(open_archive, folder):
    plain = open_archive()
    for dataset in (datasets := [image(), image(), image()]):
        store(plain, dataset)
    pack_all(plain)
    remove(plain, datasets[0])
    mirroring.record_mirror(archive := open_archive(mirror=str(folder)))
    assert search.stats(archive).mirror_backlog == 3
    catch_up_with_copying(archive)


def test_the_mirror_alone_makes_a_whole_archive(archive, packed, folder, tmp_path):
    store(archive, loose := image())
    remove(archive, packed[0])
    catch_up_with_copying(archive)
    shutil.copytree(folder, tmp_path / "moved" / "objects")
    for settings in (Settings(data=tmp_path / "moved"), Settings(data=tmp_path / "empty", mirror=str(folder))):
        with rebuild_catalog.open_for_rebuilding(settings) as restored:
            assert rebuild_catalog.rebuild_catalog(restored, silently).problems == []
            assert_holds_exactly(restored, [*packed[1:], loose])


def test_a_new_archive_does_not_start_beside_a_mirror_that_holds_one(archive, open_archive, folder):
    with pytest.raises(DataFolderError, match="mirror holds an archive"):
        open_archive("new", mirror=str(folder))


def test_another_archives_mirror_is_left_alone(archive, packed, open_archive, folder):
    before = snapshot(archive, archive.mirror)
    store(open_archive("other"), image())
    other = started(open_archive("other", mirror=str(folder)))
    assert "another archive" in state_of(other).mirror.problem
    with pytest.raises(DataFolderError, match="another archive"):
        mirroring.refill_mirror(other)
    assert snapshot(archive, archive.mirror) == before


def test_a_replaced_mirror_is_filled_once_the_operator_says_so(archive, packed, folder):
    shutil.rmtree(folder)
    sweep_once(archive)
    assert "refill-mirror" in state_of(archive).mirror.problem
    mirroring.refill_mirror(archive)
    catch_up_with_copying(archive)


@pytest.mark.parametrize("place", ["data", "data/objects", "data/objects/mirror", "."])
def test_a_mirror_that_overlaps_the_objects_is_refused(tmp_path, place):
    with pytest.raises(ValueError, match="overlaps"):
        Settings(data=tmp_path / "data", mirror=str(tmp_path / place))


def test_copying_does_not_hide_an_original_whose_row_a_failover_lost(archive):
    before = copy_of_catalog(archive)
    store(archive, dataset := image())
    key = key_of(archive, dataset)
    restore_catalog(archive, before)
    copies.secure(archive, key, dataset.SOPInstanceUID, archive.stores)
    catch_up.keep_up(archive)
    assert_holds_exactly(archive, [dataset])
