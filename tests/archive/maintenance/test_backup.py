import os

import pytest

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.maintenance import rebuild_catalog
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.open_checks import open_trusted
from slicevault.settings import Settings
from tests.storage.damage import beyond_parity
from tests.support.archives import (
    fetch,
    key_of,
    lookup,
    pack_all,
    put,
    remove,
    silently,
    snapshot,
    store,
)
from tests.support.objects import file_bytes, image
from tests.support.server import slicevault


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
    for _ in range(2):
        assert key in back_up(archive, folder, silently).problems[0]
    with restored(folder) as copy:
        assert fetch(copy, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_a_backup_keeps_what_the_archive_has_lost_without_a_deletion(archive, folder):
    store(archive, dataset := image())
    back_up(archive, folder, silently)
    archive.store.remove(lookup(archive, dataset.SOPInstanceUID).object_key)
    store(archive, image())
    rebuild_catalog.rebuild_catalog(archive, silently)
    back_up(archive, folder, silently)
    with restored(folder) as copy:
        assert fetch(copy, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_a_backup_is_never_made_into_an_archive(archive, tmp_path):
    open_trusted(Settings(data=tmp_path / "other")).close()
    with pytest.raises(DataFolderError, match="holds an archive"):
        back_up(archive, tmp_path / "other", silently)
    with pytest.raises(DataFolderError, match="folder of its own"):
        back_up(archive, archive.settings.data, silently)


def test_a_backup_does_not_go_over_that_of_another_archive(archive, open_archive, folder):
    back_up(archive, folder, silently)
    with pytest.raises(DataFolderError, match="backup of another archive"):
        back_up(open_archive("other"), folder, silently)


def rot_unseen(path):
    before = path.stat()
    path.write_bytes(beyond_parity(path.read_bytes(), 100))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.slow
@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b""), lambda path: path.unlink(), rot_unseen])
def test_verify_finds_damage_in_a_backup_and_the_next_backup_mends_it(archive, packed, folder, harm):
    back_up(archive, folder, silently)
    harm(folder / "objects" / (key := key_of(archive, packed[0])))
    result = slicevault("verify", data=folder)
    assert (result.returncode, key in result.stderr) == (1, True)
    assert back_up(archive, folder, silently).problems == []
    assert slicevault("verify", data=folder).stdout.startswith("Checked 20 files")


def test_a_pack_that_was_cut_in_the_backup_is_copied_again_unasked(archive, packed, folder):
    back_up(archive, folder, silently)
    ((key, content),) = snapshot(archive).items()
    (folder / "objects" / key).write_bytes(b"")
    assert key in back_up(archive, folder, silently).notes[0]
    assert (folder / "objects" / key).read_bytes() == content


def test_a_backup_drops_what_was_deleted_or_packed(archive, folder):
    for dataset in (datasets := [image(), image()]):
        store(archive, dataset)
    back_up(archive, folder, silently)
    remove(archive, datasets[0])
    pack_all(archive)
    back_up(archive, folder, silently)
    assert sorted(path.suffix for path in folder.glob("objects/*/*/*")) == [".json", ".pack"]
