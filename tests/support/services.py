"""Real PostgreSQL, Redis and S3 servers, each on a loopback port of its own."""

import contextlib
import functools
import hashlib
import json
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
    def __init__(self, primary=None, **settings):
        """With `primary`, it is a streaming standby of that."""
        self._programs, self._user = _postgres_programs(), None
        self.port, self._folder = free_port(), Path(tempfile.mkdtemp(prefix="slicevault-postgres-"))
        (self._folder / "password").write_text(PASSWORD)
        if os.geteuid() == 0:  # PostgreSQL will not run as root.
            self._user = "nobody"
            shutil.chown(self._folder, self._user)
        if primary:
            self._run("pg_basebackup", "-d", primary.url("postgres"), "-R", "--checkpoint=fast", "--no-sync")
        else:
            self._run("initdb", "-U", USER, "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-sync")
        self._settings = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", "max_connections": 300}
        self._settings |= {"synchronous_commit": "off", **settings}  # The archive has to ask for durable commits.
        self.start()

    def start(self):
        options = f"-p {self.port} " + " ".join(f"-c {name}={value}" for name, value in self._settings.items())
        self._run("pg_ctl", "start", "--wait", "--log=log", "-o", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def promote(self):
        self._run("pg_ctl", "promote", "--wait")

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.description and cursor.fetchone()[0]

    def remove(self):
        if (self._folder / "cluster" / "postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self._folder)

    def create(self, name):
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def dump(self, url, file):
        subprocess.run([self._programs / "pg_dump", "--format=custom", f"--file={file}", url], check=True)

    def restore(self, url, file):
        subprocess.run([self._programs / "pg_restore", "--exit-on-error", f"--dbname={url}", file], check=True)

    def url(self, name):
        return f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "cluster", *arguments]
        subprocess.run(
            command, cwd=self._folder, user=self._user, env={"LC_ALL": "C"}, check=True, stdout=subprocess.DEVNULL
        )


@contextlib.contextmanager
def seaweedfs(folder):
    """Yields its endpoint. Unlike moto, it is made to keep data, and it checks signatures and checksums."""
    keys = {"accessKey": S3_KEYS["s3_access_key"], "secretKey": S3_KEYS["s3_secret_key"]}
    identity = {"name": "archive", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    ports = {
        f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    }
    options = {"dir": ".", "ip": "127.0.0.1", "s3.config": "s3.json", "s3.port.iceberg": 0, "master.telemetry": "false"}
    options |= {"volume.max": 200, "master.volumeSizeLimitMB": 128, "volume.minFreeSpace": "1MiB", **ports}
    options |= {"filer.localSocket": "filer.sock", "s3.localSocket": "s3.sock"}
    command = [tool("weed"), "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: is_listening(ports["s3.port"]) or process.poll() is not None, "SeaweedFS")
            assert process.poll() is None
            yield f"http://127.0.0.1:{ports['s3.port']}"
        finally:
            process.kill()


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


@contextlib.contextmanager
def pgbouncer(postgres):
    """Yields its port. It is in transaction mode, and all else is as it comes."""
    port, program = free_port(), tool("pgbouncer")
    with tempfile.TemporaryDirectory(prefix="slicevault-pgbouncer-") as name:
        (folder := Path(name)).chmod(0o755)
        (folder / "users").write_text(f'"{USER}" "{PASSWORD}"\n')
        (folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\npool_mode = transaction\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_file = users\n"
        )
        user = "nobody" if os.geteuid() == 0 else None  # It will not run as root.
        with subprocess.Popen([program, "--quiet", "ini"], cwd=folder, user=user) as process:
            try:
                wait_for(lambda: is_listening(port) or process.poll() is not None, "PgBouncer")
                assert process.poll() is None
                yield port
            finally:
                process.kill()
