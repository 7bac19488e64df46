"""docker-compose.yml's own commands and settings, run as processes on real PostgreSQL, Redis and S3."""

import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import redis
import yaml

from tests.support.load import Load
from tests.support.objects import image
from tests.support.relay import Relay
from tests.support.server import COMMAND, Server, clean_environment, wait_for
from tests.support.services import PASSWORD
from tests.support.tools import free_port, is_listening, tool

TEXT = (Path(__file__).parents[2] / "docker-compose.yml").read_text()
DOT_ENV = {
    "ADMIN_TOKEN": "t",
    "POSTGRES_PASSWORD": PASSWORD,
    "REDIS_PASSWORD": "r",
    "S3_SECRET_KEY": "s",
    "QUIET_SECONDS": "0.5",
}


class Stack(Server):
    def __init__(self, folder, services):
        self.folder, self.processes, self.relay = folder, {}, Relay(services.s3_port)
        self.http_port, self.dicom_port, self.redis_port = (free_port() for _ in range(3))
        name = f"compose{self.http_port}"  # The module's tests may be run in several stretches.
        services.postgres.create(name)
        text = re.sub(
            r"\$\{(\w+):([?-])([^}]*)\}", lambda m: DOT_ENV[m[1]] if m[2] == "?" else DOT_ENV.get(m[1], m[3]), TEXT
        )
        text = text.replace("5432/slicevault", f"5432/{name}").replace("s3://slicevault", f"s3://{name}")
        for inside, port in {
            "postgres:5432": services.postgres.port,
            "redis:6379": self.redis_port,
            "s3:7070": self.relay.port,
            "127.0.0.1:8080/": f"{self.http_port}/",
        }.items():
            text = text.replace(inside, f"127.0.0.1:{port}")
        self.compose = yaml.safe_load(text.replace('"11112"', f'"{self.dicom_port}"'))["services"]
        headers = {"Authorization": f"Bearer {DOT_ENV['ADMIN_TOKEN']}"}
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{self.http_port}", headers=headers, timeout=300, trust_env=False
        )

    def up(self, name):
        service = self.compose[name.rstrip("2")]
        if name == "redis":
            command = [
                tool("redis-server"),
                *service["command"][1:],
                "--port",
                str(self.redis_port),
                "--bind",
                "127.0.0.1",
            ]
        else:
            command = [COMMAND, *service["command"]]
        own = clean_environment(data=self.folder / name, http_port=self.http_port, dicom_port=self.dicom_port)
        settings = {key: str(value) for key, value in service["environment"].items() if value is not None}
        with (self.folder / "serve.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                command, env=own | settings, cwd=self.folder, stdout=log, stderr=log
            )

    def down(self, name):
        self.processes[name].kill()
        self.processes.pop(name).wait()

    def is_healthy(self, name):
        _, _, *arguments = self.compose[name]["healthcheck"]["test"]
        environment = os.environ | {"no_proxy": "*"}
        return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True).returncode == 0


@pytest.fixture(scope="module")
def stack(tmp_path_factory, services):
    stack = Stack(tmp_path_factory.mktemp("compose"), services)
    try:
        for name in ("redis", "api", "listener", "worker", "worker2", "scheduler"):
            stack.up(name)
        wait_for(lambda: is_listening(stack.http_port) and is_listening(stack.dicom_port), "both ports")
        yield stack
    finally:
        for name in list(stack.processes):
            stack.down(name)
        stack.relay.shutdown()


@pytest.fixture
def load(stack):
    """Runs during the test. Afterwards, packing finishes without help and nothing is lost."""
    with Load(stack, pause=0.3) as running:
        running.wait_for_more(12)
        yield running
        running.wait_for_more(12)
    wait_for(lambda: not stack.stats()["pending_instances"], "packing")
    running.check_all()
    assert all(process.poll() is None for process in stack.processes.values()), stack.log


def test_no_password_has_a_default():
    assert not re.findall(r"\$\{\w*(?:TOKEN|PASSWORD|KEY)(?!:\?)\W", TEXT)
    assert len(set(re.findall(r"\$\{(\w+):\?", TEXT))) == 4


def test_the_roles_do_the_whole_job_and_pass_their_health_checks(stack, load):
    assert stack.is_healthy("api")
    assert stack.is_healthy("listener")
    wait_for(lambda: all(stack.http.get("/api/v1/health").json()["roles"].values()), "every role to be seen")
    assert load.failures == []


def test_ingest_goes_on_while_the_broker_is_emptied_or_down(stack, load):
    with redis.Redis(port=stack.redis_port, password=DOT_ENV["REDIS_PASSWORD"]) as broker:
        for _ in range(3):
            broker.flushall()
            load.wait_for_more(6)
    stack.down("redis")
    load.wait_for_more(24)
    stack.up("redis")
    assert load.failures == []


def test_the_archive_outlives_a_crash_of_the_database(stack, services, load):
    services.postgres.crash()
    try:
        assert stack.stow([image()]).status_code == 503
        assert [stack.http.get(path).status_code for path in ("/healthz", "/livez")] == [503, 200]
    finally:
        services.postgres.start()
    assert PASSWORD not in stack.log


def test_the_archive_outlives_a_failure_of_s3(stack, load):
    stack.relay.failing = True
    try:
        assert stack.stow([image()]).status_code == 503
        assert not stack.is_healthy("api")
    finally:
        stack.relay.failing = False
    assert stack.stats()["damaged_instances"] == 0
