"""The embedded archive under load, with things going wrong."""

import contextlib
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.load import Load
from tests.support.objects import image
from tests.support.server import COMMAND, Server, slicevault, wait_for
from tests.support.tools import tool


def test_sixteen_senders_and_eight_readers_get_no_error_while_packing_runs(start_server):
    server = start_server()
    with Load(server, senders=16, readers=8, pause=0.5) as load:
        wait_for(
            lambda: (stats := server.stats())["instances"] - stats["pending_instances"] >= 60 and load.reads >= 80,
            "packing",
        )
    assert load.failures == []
    server.wait_packed()
    load.check_all()
    assert server.stats()["instances"] == len(load.acknowledged)
    assert "Phantom" not in server.log
    assert server.token not in server.log


def test_a_backup_taken_while_images_arrive_restores_all_that_was_acknowledged_before_it(
    start_server, backend, tmp_path
):
    server, copy = start_server(), Server(tmp_path / "restored")
    reader = server.http.post("/api/v1/tokens", json={"name": "viewer", "role": "read"}).json()["token"]
    with Load(server, pause=0.3) as load:
        for _ in range(2):
            load.wait_for_more(30)
            before = dict(load.acknowledged)
            result = slicevault("backup", copy.data, data=server.data, **backend(server.folder))
            assert result.returncode == 0, result.stderr
    assert "rebuild-catalog" in slicevault("serve", data=copy.data, http_port=0, dicom_port=0).stderr
    for command in ("rebuild-catalog", "verify"):
        assert slicevault(command, data=copy.data).returncode == 0
    try:
        load.check_all(copy.start(), before)
        assert copy.http.get("/api/v1/stats", headers={"Authorization": f"Bearer {reader}"}).status_code == 200
    finally:
        copy.stop()
    assert "holds an archive" in slicevault("backup", copy.data, data=server.data, **backend(server.folder)).stderr


@pytest.fixture
def on_a_small_disk(tmp_path):
    """A server whose data folder is a 64 MiB file system, in a mount namespace of its own."""
    unshare = [tool("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("mount namespaces are not allowed")
    script, data = tmp_path / "serve", tmp_path / "data"
    data.mkdir()
    inner = f'mount -t tmpfs -o size=64m tmpfs {shlex.quote(str(data))} && exec "$0" "$@"'
    script.write_text(f'#!/bin/sh\nexec {shlex.join([*unshare, "sh", "-c", inner, COMMAND])} "$@"\n')
    script.chmod(0o700)
    server = Server(tmp_path, command=script, min_free_megabytes=0).start()
    yield server, Path(f"/proc/{server.process.pid}/root{data}")
    server.stop()


@pytest.mark.slow
def test_a_full_disk_refuses_cleanly_loses_nothing_and_recovers(on_a_small_disk):
    server, data = on_a_small_disk
    assert shutil.disk_usage(data).total == 64 << 20  # Never fill the real disk.
    with Load(server) as load:
        load.wait_for_more(30)
        with (data / "ballast").open("wb", buffering=0) as ballast:

            def refused():
                with contextlib.suppress(OSError):
                    while ballast.write(bytes(1 << 20)):
                        pass
                return server.stow([image()]).status_code == 507

            for _ in range(5):
                wait_for(refused, "a refusal")
            load.check_all(only=dict(list(load.acknowledged.items())[:30]))
        (data / "ballast").unlink()
        load.wait_for_more(30)
    wait_for(lambda: not server.stats()["pending_instances"], "packing")
    load.check_all()
    assert list((data / "incoming").iterdir()) == []
