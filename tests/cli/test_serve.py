import hashlib
import socket
import stat
import time

import httpx
import psutil
import pytest
import redis

from slicevault.archive.open_checks import open_trusted
from slicevault.cli.errors import CommandError
from slicevault.cli.resources import sole_use_of
from slicevault.settings import Settings
from slicevault.storage.objects import OriginalKey
from tests.support.archives import put
from tests.support.objects import file_bytes, image, series
from tests.support.server import Server, slicevault, uids_of, wait_for
from tests.support.services import Redis

ROLES = {"api", "listener", "worker", "scheduler"}


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def do_the_whole_job(server):
    datasets = series()
    assert server.stow(datasets).status_code == 200
    server.wait_packed()
    assert server.retrieve(*uids_of(datasets[0])[:2]) == list(map(file_bytes, datasets))


def test_children_that_die_are_replaced_and_none_outlives_a_stop(start_server):
    server = start_server()
    wait_for(lambda: server.children().keys() == ROLES, "every role")
    first = server.children()
    for child in first.values():
        child.kill()
    wait_for(
        lambda: server.children().keys() == ROLES and not set(server.children().values()) & set(first.values()),
        "new children",
    )
    do_the_whole_job(server)
    family = psutil.Process(server.process.pid).children(recursive=True)
    server.stop()
    assert len(family) > len(ROLES)
    wait_for(lambda: all(map(is_gone, family)), "the children to end", 5)
    assert list((server.data / "incoming").iterdir()) == []


def test_a_worker_goes_on_after_redis_died_between_giving_it_a_task_and_the_acknowledgement(start_server, request):
    broker = Redis().start()
    request.addfinalizer(broker.kill)
    do_the_whole_job(server := start_server(broker_url=broker.url))
    child, _ = server.packer_and_chores()
    child.suspend()  # A task is acknowledged when the child starts on it.
    with redis.Redis(port=broker.port) as client:
        wait_for(lambda: client.llen("celery") > 2, "the worker to hold all the tasks that it may")
    broker.kill()
    child.resume()
    time.sleep(1)  # for the acknowledgement to find no broker
    broker.start()
    do_the_whole_job(server)


@pytest.mark.parametrize("uses_redis", [False, True])
def test_packing_goes_on_while_a_chore_hangs_and_chores_go_on_after_a_kill(start_server, request, uses_redis):
    settings = {}
    if uses_redis:
        request.addfinalizer((broker := Redis().start()).kill)
        settings["broker_url"] = broker.url
    do_the_whole_job(server := start_server(**settings))
    _, chores = server.packer_and_chores()
    with open_trusted(Settings(data=server.data)) as archive:
        with archive.catalog.write():  # so that it is not stopped with the lock in its hand
            chores.suspend()
        do_the_whole_job(server)
        content, before = file_bytes(image()), server.stats()["instances"]
        put(archive, OriginalKey(hashlib.sha256(content).digest(), 1, "ab").new_key(), content)
    chores.kill()
    wait_for(lambda: server.stats()["instances"] == before + 1, "the orphan to be taken in")


def test_children_end_with_a_supervisor_that_is_killed_and_the_folder_opens_again(start_server):
    do_the_whole_job(server := start_server())
    family = psutil.Process(server.process.pid).children(recursive=True)
    server.process.kill()
    server.process.wait()
    wait_for(lambda: all(map(is_gone, family)), "the children to end", 30)
    do_the_whole_job(server.restart())


def test_the_first_start_makes_a_private_token_and_prints_it_only_once(start_server):
    server = start_server(admin_token=None)
    token = server.token
    assert f"{server.url}/#token={token}" in server.log
    assert f"127.0.0.1 {server.dicom_port}" in server.log
    server.restart()
    assert (server.token, server.stats()["instances"]) == (token, 0)
    assert token not in server.log
    assert not [path for path in (server.data, *server.data.rglob("*")) if stat.S_IMODE(path.stat().st_mode) & 0o077]


@pytest.mark.slow
def test_a_long_data_path_with_spaces_works(tmp_path):
    server = Server(tmp_path / ("a folder? with 100% #" + "x" * 100)).start()
    try:
        do_the_whole_job(server)
    finally:
        server.stop()


def test_health_is_open_and_the_rest_takes_a_bearer_token_or_a_basic_password(server):
    with httpx.Client(base_url=server.url, trust_env=False) as anonymous:
        assert anonymous.get("/healthz").status_code == 200
        assert anonymous.get("/api/v1/stats").status_code == 401
        assert anonymous.get("/api/v1/stats", auth=("anyone", "wrong")).status_code == 401
        assert anonymous.get("/api/v1/stats", auth=("anyone", server.token)).status_code == 200


def assert_one_line(result, message):
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert message in result.stderr


@pytest.mark.parametrize("flag", ["--http-port", "--dicom-port"])
def test_a_taken_port_is_one_clear_line(tmp_path, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = slicevault("serve", flag, port, data=tmp_path, http_port=0, dicom_port=0)
    assert_one_line(result, f"Port {port} on 127.0.0.1 is already in use. Choose another with {flag}.")


def test_a_folder_in_use_is_one_clear_line(server):
    assert_one_line(slicevault("serve", data=server.data, http_port=0, dicom_port=0), "already in use by another")


def test_an_unwritable_folder_is_one_clear_line(tmp_path):
    (tmp_path / "file").touch()
    assert_one_line(slicevault("serve", data=tmp_path / "file" / "data"), "Cannot write to the data folder")


def test_a_mistake_in_the_config_is_one_clear_line_before_anything_starts(tmp_path):
    (tmp_path / "config.toml").write_text("[[rules]]\ncodec = 'zip'")
    assert_one_line(slicevault("serve", "--config", tmp_path / "config.toml", data=tmp_path / "data"), "Valid codecs")
    assert not (tmp_path / "data").exists()


def test_a_second_process_cannot_take_a_data_folder(tmp_path):
    with sole_use_of(tmp_path), pytest.raises(CommandError, match="already in use"), sole_use_of(tmp_path):
        pass
