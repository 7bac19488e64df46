"""Runs groups on a pool of our own: numba's parallel back ends are not safe across forks or concurrent callers."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from slicecodecs.errors import OptionError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threaded(work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int | None) -> list[_Result]:
    """`threads=None` means one for each core."""
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise OptionError(f"threads must be a whole number from 1 up, not {threads!r}.")
    threads = min(threads or usable_cores(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads, "slicecodecs") as pool:
        return list(pool.map(work, items))
