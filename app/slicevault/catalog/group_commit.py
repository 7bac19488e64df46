"""Writers that arrive while one commit is being synced share the next."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from sqlalchemy import Connection

_Result = TypeVar("_Result")
_Turn = tuple[Callable[[Connection], Any], Future[Any]]


class GroupCommit:
    def __init__(self, transaction: Callable[[], AbstractContextManager[Connection]]) -> None:
        self._transaction = transaction
        self._changed = threading.Condition()
        self._waiting: list[_Turn] = []
        self._is_led = False

    def run(self, work: Callable[[Connection], _Result]) -> _Result:
        """Returns once the work is committed. It may run on another thread, and again if another's work fails."""
        outcome: Future[_Result] = Future()
        with self._changed:
            self._waiting.append((work, outcome))
            self._changed.wait_for(lambda: outcome.done() or not self._is_led)
            if outcome.done():
                return outcome.result()
            turns, self._waiting, self._is_led = self._waiting, [], True
        try:
            while turns:
                turns = self._commit(turns)
        finally:
            with self._changed:
                self._is_led = False
                self._changed.notify_all()
        return outcome.result()

    def _commit(self, turns: list[_Turn]) -> list[_Turn]:
        """Returns the turns that were rolled back through no fault of theirs."""
        results, blamed = [], turns
        try:
            with self._transaction() as connection:
                for turn in turns:
                    blamed = [turn]
                    results.append(turn[0](connection))
                blamed = turns
        except BaseException as error:
            for _, outcome in blamed:
                outcome.set_exception(error)
            return [turn for turn in turns if not turn[1].done()]
        for (_, outcome), result in zip(turns, results, strict=True):
            outcome.set_result(result)
        return []
