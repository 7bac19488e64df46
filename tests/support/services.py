"""Real PostgreSQL, Redis and an S3 server, each on a loopback port of its own."""

import functools
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg

from tests.support.server import wait_for
from tests.support.tools import free_port, is_listening, tool

USER, PASSWORD = "slicevault", "test-password"
S3_KEYS = {"s3_access_key": "test-access-key", "s3_secret_key": "test-secret-key"}


def _postgres_programs():
    """Debian keeps them off the path."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    return (installed[-1] if installed else Path(tool("initdb")).resolve()).parent


class Redis:
    def __init__(self):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def start(self):
        command = [tool("redis-server"), "--port", str(self.port), "--bind", "127.0.0.1", "--save", ""]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port), "Redis")
        return self

    def kill(self):
        self._process.kill()
        self._process.wait()


class Postgres:
    def __init__(self):
        self._programs, self._user = _postgres_programs(), None
        self.port, self._folder = free_port(), Path(tempfile.mkdtemp(prefix="slicevault-postgres-"))
        (self._folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # PostgreSQL will not run as root.
            self._user = "nobody"
            shutil.chown(self._folder, self._user)
        self._run("initdb", "-U", USER, "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-sync")
        self.start()

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=300"
        options += " -c synchronous_commit=off"  # The archive has to ask for durable commits itself.
        self._run("pg_ctl", "start", "--wait", "--log=log", "-o", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def remove(self):
        self.crash()
        shutil.rmtree(self._folder)

    def create(self, name):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def url(self, name):
        return f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "cluster", *arguments]
        subprocess.run(
            command, cwd=self._folder, user=self._user, env={"LC_ALL": "C"}, check=True, stdout=subprocess.DEVNULL
        )


class Services:
    def __enter__(self):
        self.postgres, self.s3_port = Postgres(), free_port()
        command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(self.s3_port)]
        self._s3 = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.s3_port), "S3")
        self.settings_for = functools.cache(self._new_settings)
        return self

    def __exit__(self, *_):
        self._s3.kill()
        self._s3.wait()
        self.postgres.remove()

    def _new_settings(self, folder):
        """A database and a bucket of its own for each folder. With endpoint and keys given, boto3 looks for none."""
        name = "t" + hashlib.sha256(str(folder).encode()).hexdigest()[:16]
        s3 = {"s3_url": f"s3://{name}/archive", "s3_endpoint": f"http://127.0.0.1:{self.s3_port}", **S3_KEYS}
        return {"database_url": self.postgres.create(name), **s3}
