"""`slicevault status`, and the figures that it shares with other commands."""

import time

from typer.testing import CliRunner

from slicevault.archive.access import peer_list
from slicevault.archive.handle import Archive
from slicevault.archive.monitoring.health import ROLES
from slicevault.archive.open_checks import open_trusted
from slicevault.archive.retrieval.search import stats
from slicevault.catalog import clocks, tables
from slicevault.cli.main import cli
from slicevault.settings import Settings
from tests.support.archives import pack_all, remove, store
from tests.support.objects import image, instance


def run(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.output


def test_the_exit_status_follows_the_worst_problem(tmp_path):
    def verdict():
        code, text = run("status", "--data", tmp_path)
        return code, text.partition(".")[0]

    assert run("status", "--data", tmp_path)[0] == 2
    with open_trusted(Settings(data=tmp_path)) as archive:
        store(archive, image())
        with archive.catalog.write() as connection:
            for role in ROLES:
                clocks.put(connection, f"seen {role}", time.time() + 55)
        assert verdict() == (2, "CRITICAL: The archive is not running")
        with Archive(archive.settings, role="api"):
            assert verdict() == (0, "OK: No check has found damage, and nothing needs attention")
            peer_list.note_refused(archive, "CT1", "127.0.0.9")
            assert verdict() == (1, "WARNING: 1 sender was refused in the last day")
            with archive.catalog.write() as connection:
                connection.execute(tables.instances.update().values(damage="It fails its SHA-256."))
            assert verdict() == (2, "CRITICAL: 1 instance is damaged")


def test_every_command_gives_the_same_ratio(tmp_path):
    data, deleted = tmp_path / "data", instance()
    with open_trusted(Settings(data=data, quiet_seconds=0)) as archive:
        for dataset in (instance(TextValue="much " * 9000), deleted):
            store(archive, dataset)
        remove(archive, deleted)  # Its tombstone is in storage, and in no set.
        pack_all(archive)
        totals = stats(archive)
    ratio = f"({totals.original_bytes / totals.stored_bytes:.2f} to 1)"
    for command in (["status"], ["verify"], ["backup", tmp_path / "copy"], ["rebuild-catalog"]):
        assert ratio in run(*command, "--data", data)[1], command
    assert ratio in run("verify", "--data", tmp_path / "copy")[1]
