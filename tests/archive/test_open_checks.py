"""An archive is used only with its own storage."""

import contextlib
import tempfile
from pathlib import Path
from unittest.mock import Mock

import pytest
from sqlalchemy import event

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.ingest.upload import UnavailableError
from slicevault.archive.maintenance.verify import verify_all
from slicevault.archive.retrieval import search
from slicevault.catalog import CatalogError
from slicevault.storage import folder, owned
from tests.support.archives import assert_holds_exactly, fetch, pack_all, put, silently, snapshot, store, sweep_once
from tests.support.objects import image


def everything_in(archive):
    raw = archive.store.unchecked
    return {info.key: raw.read(info.key, 0, info.size) for info in raw.list("")}


def replace_storage(archive, objects):
    for key in everything_in(archive):
        archive.store.unchecked.remove(key)
    for key, content in objects.items():
        put(archive, key, content, archive.store.unchecked)


@pytest.fixture(autouse=True)
def _ask_a_bucket_every_time(monkeypatch):
    monkeypatch.setattr(owned, "_REMOTE_TRUST_SECONDS", 0)


@pytest.mark.parametrize("has_images", [False, True])
def test_it_does_not_start_on_storage_that_is_not_mounted(archive, open_archive, has_images):
    if has_images:
        store(archive, image())
    replace_storage(archive, {})
    with pytest.raises(DataFolderError, match=r"mounted|s3_url"):
        open_archive()
    assert everything_in(archive) == {}


def test_storage_that_goes_away_takes_no_image_and_marks_none_as_damaged(archive, packed):
    objects = everything_in(archive)
    replace_storage(archive, {})
    archive.cache.discard_where(lambda _: True)
    with pytest.raises(UnavailableError, match="does not hold this archive"):
        store(archive, image())
    for work in (
        archive.check_ready,
        lambda: verify_all(archive, silently),
        lambda: fetch(archive, packed[0].SOPInstanceUID),
    ):
        with pytest.raises(OSError, match="does not hold this archive"):
            work()
    with contextlib.suppress(OSError):
        sweep_once(archive)
    assert (everything_in(archive), search.stats(archive).damaged_instances) == ({}, 0)
    replace_storage(archive, objects)
    assert_holds_exactly(archive, packed)


def test_another_archives_storage_is_refused(archive, open_archive):
    store(other := open_archive("other"), image())
    replace_storage(archive, theirs := everything_in(other))
    with pytest.raises(DataFolderError, match="belongs to another archive"):
        open_archive()
    with pytest.raises(UnavailableError, match="belongs to another archive"):
        store(archive, image())
    assert everything_in(archive) == theirs


@pytest.mark.parametrize("has_images", [False, True])
def test_a_second_archive_on_the_same_storage_is_refused(archive, open_archive, tmp_path, has_images):
    if has_images:
        store(archive, image())
    before = everything_in(archive)
    (tmp_path / "second").mkdir()
    (tmp_path / "second" / "objects").symlink_to(archive.settings.data / "objects")
    with pytest.raises(DataFolderError, match="this catalog does not know"):
        open_archive("second", s3_url=archive.settings.s3_url)
    assert everything_in(archive) == before


def test_storage_that_has_lost_its_marks_is_known_by_its_objects(archive, open_archive, packed):
    replace_storage(archive, snapshot(archive))
    assert_holds_exactly(open_archive(), packed)


def test_objects_can_be_on_a_disk_of_their_own(open_archive, tmp_path):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as disk:
        assert Path(disk).stat().st_dev != tmp_path.stat().st_dev
        (tmp_path / "data").mkdir()
        (tmp_path / "data" / "objects").symlink_to(disk)
        (archive := open_archive()).check_ready()
        store(archive, dataset := image())
        pack_all(archive)
        assert_holds_exactly(archive, [dataset])


def test_it_is_not_ready_while_the_catalog_is_read_only(archive):
    statement = "PRAGMA query_only=ON" if archive.catalog.is_sqlite else "SET default_transaction_read_only=on"

    def make_read_only(connection, _):
        connection.execute(statement)
        connection.commit()

    archive.catalog.engine.dispose()
    event.listen(archive.catalog.engine, "connect", make_read_only)
    with pytest.raises(CatalogError, match=r"read-?only"):
        archive.check_ready()


def test_it_is_not_ready_while_storage_cannot_be_written(archive, monkeypatch):
    if archive.store.is_remote:
        monkeypatch.setattr(archive.store.unchecked._client, "create_multipart_upload", Mock(side_effect=OSError))
    else:
        monkeypatch.setattr(folder, "Draft", Mock(side_effect=OSError))
    with pytest.raises(OSError):
        archive.check_ready()
