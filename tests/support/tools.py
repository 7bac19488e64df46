"""Programs that we did not write. A test that needs a missing one is skipped, which CI counts as a failure."""

import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest


def tool(name):
    """pynetdicom installs scripts with the same names as DCMTK's programs, so scripts are passed over."""
    for folder in (*os.get_exec_path(), "/usr/sbin"):
        if (path := shutil.which(name, path=folder)) and b"pynetdicom" not in _start_of(path):
            return path
    return pytest.skip(f"{name} is not installed")


def _start_of(path):
    with Path(path).open("rb") as file:
        return file.read(1024)


def run_tool(name, *arguments, check=True):
    command = [tool(name), *map(str, arguments)]
    environment = os.environ | {"TCP_NODELAY": "1"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", timeout=900)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
