import errno
import io
import os
from unittest import mock

import pytest

from slicevault.storage.folder import FolderStore


def test_a_sector_that_the_disk_cannot_read_costs_only_itself(tmp_path, monkeypatch):
    (tmp_path / "object").write_bytes(content := os.urandom(5 * 4096))
    store, pread = FolderStore(tmp_path), os.pread

    class Failing(io.FileIO):
        def read(self, _):
            raise OSError(errno.EIO, "Input/output error")

    def read_sector(descriptor, length, offset):
        if offset < 3 * 4096 and offset + length > 2 * 4096:
            raise OSError(errno.EIO, "Input/output error")
        return pread(descriptor, length, offset)

    monkeypatch.setattr(store, "open", lambda key: Failing(tmp_path / key))
    monkeypatch.setattr(os, "pread", read_sector)
    assert store.read("object", 100, 20_000) == content[100:8192] + bytes(4096) + content[12_288:20_100]


def test_a_folder_that_cannot_be_listed_is_not_taken_for_empty(tmp_path):
    with mock.patch("os.scandir", side_effect=PermissionError), pytest.raises(PermissionError):
        list(FolderStore(tmp_path).list("packs/"))
