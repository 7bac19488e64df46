"""Stored files are private, so the server of another user could not read those that belonged to root."""

import os

import pytest

from tests.support.objects import image, write_files
from tests.support.server import slicevault

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.geteuid() != 0, reason="changing a file's owner needs root")]

NOBODY = 65534


def owners_in(*paths):
    return {each.stat().st_uid for path in paths for each in (path, *path.rglob("*"))}


def imported(tmp_path, name):
    write_files(tmp_path / name, [image()])
    assert slicevault("import", tmp_path / name, data=tmp_path / "data").returncode == 0


def test_what_root_stores_belongs_to_the_user_whose_archive_it_is(tmp_path):
    imported(tmp_path, "first")
    data = tmp_path / "data"
    # So that the next file needs a new folder.
    next((data / "objects" / "originals").iterdir()).rename(data / "objects" / "originals" / "zz")
    for path in (data, *data.rglob("*")):
        os.chown(path, NOBODY, NOBODY)
    (data / "catalog.sqlite").unlink()
    assert slicevault("rebuild-catalog", data=data).returncode == 0
    imported(tmp_path, "second")
    assert len(list(data.rglob("*.dcm"))) == 2
    assert owners_in(data / "objects", data / "catalog.sqlite") == {NOBODY}


def test_roots_own_archive_is_not_given_to_the_owner_of_the_folder_around_it(tmp_path):
    (tmp_path / "data").mkdir()
    os.chown(tmp_path / "data", NOBODY, NOBODY)
    imported(tmp_path, "first")
    assert owners_in(tmp_path / "data" / "objects", tmp_path / "data" / "catalog.sqlite") == {0}
