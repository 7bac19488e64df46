"""A cache bounded in bytes, in which two requests for one thing load it once."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, TypeVar

_Value = TypeVar("_Value")


class ByteCache:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.used = 0
        self._entries: OrderedDict[Hashable, tuple[Future[Any], int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, size: int, load: Callable[[], _Value]) -> _Value:
        """`load` runs on the thread that asks first. A failure reaches all who wait, and is not kept."""
        with self._lock:
            entry = self._entries.get(key)
            if entry:
                self._entries.move_to_end(key)
            else:
                future: Future[_Value] = Future()
                self._entries[key] = future, size
                self.used += size
                while self.used > self.capacity and len(self._entries) > 1:
                    self.used -= self._entries.popitem(last=False)[1][1]
        if entry:
            return entry[0].result()
        try:
            future.set_result(load())
        except BaseException as error:
            self.discard(key)
            future.set_exception(error)
        return future.result()

    def discard(self, key: Hashable) -> None:
        with self._lock:
            if entry := self._entries.pop(key, None):
                self.used -= entry[1]

    def discard_where(self, unwanted: Callable[[Any], bool]) -> None:
        with self._lock:
            for key in [key for key in self._entries if unwanted(key)]:
                self.used -= self._entries.pop(key)[1]
