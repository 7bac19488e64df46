"""Writes that a reader makes in passing, such as its audit entry. The reader never waits for another writer."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

_TURN_SECONDS = 0.1  # for the transaction to begin. It is usually at once, and the caller then sees it commit.
_COMMIT_SECONDS = 1
_RETRY_SECONDS = 2
_MOST_WAITING = 100_000

Work = Callable[[Connection], object]


class Deferred:
    def __init__(self, transaction: Callable[[], AbstractContextManager[Connection]]) -> None:
        self._transaction, self._changed = transaction, threading.Condition()
        self._waiting: list[Work] = []
        self._added = self._begun = self._written = 0  # counts of work
        self._is_running = self._is_late = self._is_closed = False

    def run(self, work: Work) -> bool:
        """False if it has not been committed yet. It then will be, unless the process ends first."""
        with self._changed:
            if len(self._waiting) >= _MOST_WAITING:
                return False
            self._waiting.append(work)
            own = self._added = self._added + 1
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._write_all, name="deferred writes", daemon=True).start()
            if self._changed.wait_for(lambda: self._is_late or self._begun >= own, _TURN_SECONDS):
                self._changed.wait_for(lambda: self._is_late or self._written >= own, _COMMIT_SECONDS)
            if self._written < own:
                self._is_late = True  # Those who follow need not find that out again.
            return self._written >= own

    def close(self, seconds: float) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._is_running, seconds)

    def _write_all(self) -> None:
        while True:
            with self._changed:
                if not self._waiting:
                    self._is_running = self._is_late = False
                    return self._changed.notify_all()
            try:
                self._write_some()
            except SQLAlchemyError:
                with self._changed:
                    self._is_late = True
                    self._changed.notify_all()
                    if self._is_closed:
                        self._waiting.clear()
                    else:
                        self._changed.wait_for(lambda: self._is_closed, _RETRY_SECONDS)

    def _write_some(self) -> None:
        with self._transaction() as connection:
            with self._changed:
                batch = self._waiting[:]
                self._begun = self._written + len(batch)
                self._changed.notify_all()
            for work in batch:
                work(connection)
        with self._changed:
            del self._waiting[: len(batch)]
            self._written += len(batch)
            self._changed.notify_all()
