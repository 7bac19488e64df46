"""Bounds the listener's connections: those with an association, and those that have yet to open one."""

import contextlib
import socket
import threading
from socketserver import BaseRequestHandler


class Slots:
    def __init__(self, most_open: int, most_opening: int) -> None:
        self._most_open, self._most_opening = most_open, most_opening
        self._open: set[BaseRequestHandler] = set()
        self._opening: list[BaseRequestHandler] = []  # oldest first
        self._changed = threading.Condition()

    def arrive(self, connection: BaseRequestHandler) -> None:
        """The oldest makes way. Were the newest refused, silent connections could lock every modality out."""
        with self._changed:
            self._opening.append(connection)
            if len(self._opening) > self._most_opening:
                _cut_off(self._opening.pop(0))

    def take(self, connection: BaseRequestHandler) -> bool:
        """Whether it may open an association."""
        with self._changed:
            if len(self._open) >= self._most_open:
                return False
            self.leave(connection)
            self._open.add(connection)
            return True

    def leave(self, connection: BaseRequestHandler) -> None:
        with self._changed:
            self._open.discard(connection)
            with contextlib.suppress(ValueError):
                self._opening.remove(connection)
            self._changed.notify_all()

    def wait_until_idle(self, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._open, seconds)

    def cut_off_all(self) -> None:
        with self._changed:
            for connection in (*self._open, *self._opening):
                _cut_off(connection)


def _cut_off(connection: BaseRequestHandler) -> None:
    with contextlib.suppress(OSError):
        socket.socket.shutdown(connection.request, socket.SHUT_RDWR)  # Below TLS, which is its thread's alone.
