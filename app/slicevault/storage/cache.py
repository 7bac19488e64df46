"""A cache bounded in bytes, in which two requests for one thing load it once."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

_Value = TypeVar("_Value")


@dataclass(slots=True)
class _Entry:
    future: Future[Any]
    size: int
    used_at: float = 0


class ByteCache:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.used = 0
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, size: int, load: Callable[[], _Value]) -> _Value:
        """`load` runs on the thread that asks first. A failure reaches all who wait, and is not kept."""
        with self._lock:
            if is_new := key not in self._entries:
                self._entries[key] = _Entry(Future(), size)
                self.used += size
            entry = self._entries[key]
            entry.used_at = time.monotonic()
            self._entries.move_to_end(key)
            while self.used > self.capacity and len(self._entries) > 1:
                self.used -= self._entries.popitem(last=False)[1].size
        if is_new:
            try:
                entry.future.set_result(load())
            except BaseException as error:
                self.discard(key)
                entry.future.set_exception(error)
        return entry.future.result()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def discard(self, key: Hashable) -> None:
        with self._lock:
            if entry := self._entries.pop(key, None):
                self.used -= entry.size

    def discard_where(self, unwanted: Callable[[Any], bool]) -> None:
        with self._lock:
            for key in [key for key in self._entries if unwanted(key)]:
                self.used -= self._entries.pop(key).size

    def discard_idle(self, seconds: float) -> None:
        self.discard_where(lambda key: self._entries[key].used_at < time.monotonic() - seconds)
