import pytest

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.maintenance import rebuild_catalog
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.open_checks import open_trusted
from slicevault.settings import Settings
from tests.support.archives import (
    fetch,
    lookup,
    lose_the_catalog,
    pack_all,
    put,
    silently,
    snapshot,
    store,
)
from tests.support.objects import file_bytes, image


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "backup"


def restored(folder):
    archive = rebuild_catalog.open_for_rebuilding(Settings(data=folder))
    rebuild_catalog.rebuild_catalog(archive, silently)
    return archive


def test_a_backup_keeps_its_good_original_when_the_pack_that_replaced_it_is_damaged(archive, folder):
    store(archive, dataset := image())
    back_up(archive, folder, silently)
    pack_all(archive)
    key = lookup(archive, dataset.SOPInstanceUID).object_key
    put(archive, key, snapshot(archive)[key][:100])
    assert back_up(archive, folder, silently).problems
    back_up(archive, folder, silently)
    with restored(folder) as copy:
        assert fetch(copy, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_a_backup_keeps_what_the_archive_has_lost_without_a_deletion(archive, folder):
    store(archive, dataset := image())
    back_up(archive, folder, silently)
    archive.store.remove(lookup(archive, dataset.SOPInstanceUID).object_key)
    lose_the_catalog(archive)
    back_up(archive, folder, silently)
    with restored(folder) as copy:
        assert fetch(copy, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_a_backup_is_never_made_into_an_archive(archive, tmp_path):
    open_trusted(Settings(data=tmp_path / "other")).close()
    with pytest.raises(DataFolderError, match="holds an archive"):
        back_up(archive, tmp_path / "other", silently)
    with pytest.raises(DataFolderError, match="folder of its own"):
        back_up(archive, archive.settings.data, silently)
