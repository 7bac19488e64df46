"""A network with nothing but loopback, for programs that listen on every interface."""

import contextlib
import ctypes
from pathlib import Path

import pytest

from tests.support.tools import run_tool, tool

CLONE_NEWNET = 0x40000000


@contextlib.contextmanager
def own_network():
    """Moves this thread, and so the sockets, threads and processes that it makes, into a new network namespace."""
    tool("ip")
    libc, current = ctypes.CDLL(None), Path("/proc/thread-self/ns/net")
    if not current.exists():
        pytest.skip("this system has no network namespaces")
    with current.open() as outside:
        if libc.unshare(CLONE_NEWNET):
            pytest.skip("making a network namespace needs root")
        try:
            run_tool("ip", "link", "set", "lo", "up")
            yield
        finally:
            assert libc.setns(outside.fileno(), CLONE_NEWNET) == 0
