"""Shares work between our own threads: numba's parallel back ends are not safe across forks or concurrent callers."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import TypeVar

from slicecodecs.errors import OptionError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_helpers: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """Let `share` use this many threads, the caller's among them. None means one for each core."""
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise OptionError(f"threads must be a whole number from 1 up, not {threads!r}.")
    count = (threads or usable_cores()) - 1
    # A pool starts threads only as they are needed.
    with ThreadPoolExecutor(count, "slicecodecs") if count else contextlib.nullcontext() as pool:
        token = _helpers.set((pool, count) if pool else None)
        try:
            yield
        finally:
            _helpers.reset(token)


def share(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Each item's result, in order. The caller works too, and never waits for a helper that has not begun."""
    helpers = _helpers.get()
    if helpers is None or len(items) < 2:
        return [work(item) for item in items]
    pool, count = helpers
    waiting, results = list(reversed(range(len(items)))), {}

    def take_items() -> None:
        try:
            for number in _taken_from(waiting):
                results[number] = work(items[number])
        finally:
            waiting.clear()  # After a failure, the others stop too.

    calls = [pool.submit(take_items) for _ in range(min(count, len(items) - 1))]
    try:
        take_items()
    finally:
        begun = [call for call in calls if not call.cancel()]
        wait(begun)
    for call in begun:
        call.result()
    return [results[number] for number in range(len(items))]


def map_threaded(work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int | None) -> list[_Result]:
    with using_threads(threads):
        return share(work, items)


def spans(length: int, most: int) -> list[slice]:
    """Even parts of a range, to share. They do not depend on the threads, so neither do sums over them."""
    count = max(1, -(-length // max(most, 1)))
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]


def _taken_from(waiting: list[int]) -> Iterator[int]:
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.pop()
