"""What root stores is private to root, so the server of another user could not read it."""

import os

import pytest
from typer.testing import CliRunner

from slicevault.cli.errors import CommandError
from slicevault.cli.main import cli
from slicevault.cli.ownership import require_owner

NOBODY = 65534


@pytest.fixture
def others_archive(tmp_path):
    (tmp_path / "incoming").mkdir()
    if os.geteuid() == 0:
        os.chown(tmp_path / "incoming", NOBODY, NOBODY)
    return tmp_path


@pytest.mark.parametrize("command", ["import .", "verify", "rebuild-catalog", "repack", "refill-mirror"])
def test_root_stores_nothing_in_another_users_archive(others_archive, monkeypatch, command):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    with pytest.raises(CommandError, match="Run this command as that user"):
        CliRunner().invoke(cli, [*command.split(), "--data", str(others_archive)], catch_exceptions=False)
    assert [each.name for each in others_archive.rglob("*")] == ["incoming"]


def test_the_owner_may_store_and_root_may_make_a_new_archive(others_archive, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: (others_archive / "incoming").stat().st_uid)
    require_owner(others_archive)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    require_owner(others_archive / "new")
