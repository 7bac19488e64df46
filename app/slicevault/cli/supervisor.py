"""Keeps child processes running, and leaves none behind."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

log = logging.getLogger(__name__)

_PR_SET_PDEATHSIG = 1
_STEADY_SECONDS, _MOST_PAUSE_SECONDS = 5, 30


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str] | None = None
    descriptors: Sequence[int] = ()
    niceness: int = 0
    orders: bytes | None = None  # Its standard input. It may be started before these are known, and waits for them.

    _process: subprocess.Popen[bytes] | None = None
    _started_at: float = 0
    _start_at: float = 0
    _pause: float = 0

    def keep_running(self) -> None:
        """Start it if it is due. One that keeps dying at once waits longer each time."""
        now = time.monotonic()
        if self._process and (status := self._process.poll()) is not None:
            brief = now - self._started_at < _STEADY_SECONDS and status != -signal.SIGKILL
            self._pause = min(2 * self._pause + 0.5, _MOST_PAUSE_SECONDS) if brief else 0
            log.error("The %s ended with status %d, and will be started again.", self.name, status)
            self.kill()
            self._start_at = now + self._pause
        if self._process is None and now >= self._start_at:
            self._started_at = now
            self._process = subprocess.Popen(
                self.command,
                env=self.environment,
                pass_fds=self.descriptors,
                stdin=subprocess.PIPE,
                process_group=0,  # Its own children can then be ended with it, and Ctrl-C reaches only us.
                preexec_fn=_die_with_parent(),
            )
            os.setpriority(os.PRIO_PROCESS, self._process.pid, max(self.niceness, os.nice(0)))
        if self.orders is not None and (pipe := self._process and self._process.stdin) and not pipe.closed:
            with contextlib.suppress(BrokenPipeError), pipe:
                pipe.write(self.orders)

    def terminate(self) -> None:
        if self._process:
            self._process.terminate()

    def kill(self, deadline: float = 0) -> None:
        """Wait until the deadline, then end it and all that it started."""
        if self._process:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(max(0, deadline - time.monotonic()))
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            if self._process.stdin:
                self._process.stdin.close()
            self._process = None


def stop(children: Sequence[Child], grace_seconds: float) -> None:
    deadline = time.monotonic() + grace_seconds
    for child in children:
        child.terminate()
    for child in children:
        child.kill(deadline)


def _die_with_parent() -> Callable[[], None] | None:
    """Covers the case that we cannot clean up after: being killed ourselves."""
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)

    return arrange
