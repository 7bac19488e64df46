"""Keeps a second process running beside this one. It is forked, so the two share the memory of what is loaded."""

import contextlib
import gc
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator

log = logging.getLogger(__name__)

_TICK_SECONDS, _PAUSE_SECONDS, _GRACE_SECONDS = 0.1, 1, 2


@contextlib.contextmanager
def companion(name: str, run: Callable[[], object]) -> Iterator[None]:
    """An idle process in between starts it again if it ends: by then ours has connections that a fork must not get."""
    gc.freeze()  # The collector would write to every page, and so unshare it.
    parent = os.getpid()
    keeper = _fork(lambda: _keep_running(name, run, parent))
    try:
        yield
    finally:
        _stop(keeper, _GRACE_SECONDS + 0.5)


def _keep_running(name: str, run: Callable[[], object], parent: int) -> None:
    keeper, signals = os.getpid(), list[int]()

    def is_wanted() -> bool:
        return not signals and os.getppid() == parent

    def run_while_kept() -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        threading.Thread(target=_end_without, args=[keeper], daemon=True).start()
        run()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    while is_wanted():
        child = _fork(run_while_kept)
        while not _has_ended(child):
            if not is_wanted():
                return _stop(child, _GRACE_SECONDS)
            time.sleep(_TICK_SECONDS)
        if is_wanted():
            log.error("The process for %s has ended, and will be started again.", name)
            time.sleep(_PAUSE_SECONDS)
    return None


def _fork(run: Callable[[], object]) -> int:
    if child := os.fork():
        return child
    try:
        run()
    except Exception:
        log.exception("A process of the worker has failed.")
    finally:
        os._exit(0)  # It must never return into its parent's code.


def _end_without(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(5 * _TICK_SECONDS)
    os._exit(1)


def _has_ended(child: int) -> bool:
    try:
        return os.waitpid(child, os.WNOHANG)[0] != 0
    except ChildProcessError:
        return True


def _stop(child: int, grace_seconds: float) -> None:
    if _has_ended(child):
        return
    os.kill(child, signal.SIGTERM)
    deadline = time.monotonic() + grace_seconds
    while not _has_ended(child):
        if time.monotonic() > deadline:
            os.kill(child, signal.SIGKILL)
        time.sleep(_TICK_SECONDS / 5)
