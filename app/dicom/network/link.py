"""PDUs on a socket (PS3.8 section 9.3). No length that a peer gives decides how much memory is used."""

import contextlib
import select
import socket
import ssl
import struct
from collections.abc import Iterator
from enum import IntEnum

BUFFER_BYTES = 1 << 20
_HEAD = struct.Struct(">BxI")


class Pdu(IntEnum):
    ASSOCIATE_RQ = 1
    ASSOCIATE_AC = 2
    ASSOCIATE_RJ = 3
    DATA = 4
    RELEASE_RQ = 5
    RELEASE_RP = 6
    ABORT = 7


class AssociationError(Exception):
    """The association is over, or never began. The message is a clause that says why."""


class Link:
    """The socket's timeout is how long the peer may stay silent, or refuse to take bytes."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        self._buffer = memoryview(bytearray(1 << 12))
        self._unread = self._buffer[:0]

    def readable(self, seconds: float = 0) -> bool:
        if self._unread or (isinstance(self.socket, ssl.SSLSocket) and self.socket.pending()):
            return True
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        return bool(poller.poll(1000 * seconds))

    def peek(self) -> int:
        if not self._unread:
            self._fill()
        return self._unread[0]

    def read_head(self) -> tuple[int, int]:
        """The next PDU's type and length."""
        kind, length = _HEAD.unpack(self.read(_HEAD.size))
        if kind == Pdu.ABORT:
            raise AssociationError("the peer aborted the association")
        return kind, length

    def read(self, count: int) -> bytes:
        if count > BUFFER_BYTES:
            raise AssociationError(f"a PDU of {count} bytes is past the limit of {BUFFER_BYTES}")
        return b"".join([bytes(piece) for piece in self.pieces(count)])

    def pieces(self, count: int) -> Iterator[memoryview]:
        """The next `count` bytes. Each piece is valid until the next is asked for."""
        if count > len(self._buffer) < BUFFER_BYTES:  # Only a connection that carries images needs it.
            self._buffer = memoryview(bytearray(BUFFER_BYTES))
        while count:
            if not self._unread:
                self._fill()
            piece, self._unread = self._unread[:count], self._unread[count:]
            count -= len(piece)
            yield piece

    def write(self, data: bytes | bytearray) -> None:
        rest = memoryview(data)
        try:
            while rest:  # With sendall, the timeout would be for all of it, however slow the line.
                rest = rest[self.socket.send(rest) :]
        except OSError as error:
            raise AssociationError(cause_of(error)) from None

    def write_pdu(self, kind: Pdu, body: bytes = bytes(4)) -> None:
        self.write(pdu_head(kind, len(body)) + body)

    def abort(self) -> None:
        """Tells the peer, if that takes no waiting, and closes."""
        with contextlib.suppress(OSError, AssociationError):
            self.socket.setblocking(False)
            self.write_pdu(Pdu.ABORT)
        self.socket.close()

    def _fill(self) -> None:
        try:
            if hasattr(socket, "TCP_QUICKACK"):  # A sender without TCP_NODELAY would wait 40 ms for each delayed ACK.
                self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            self._unread = self._buffer[: self.socket.recv_into(self._buffer)]
        except OSError as error:
            raise AssociationError(cause_of(error)) from None
        if not self._unread:
            raise AssociationError("the peer closed the connection")


def pdu_head(kind: int, length: int) -> bytes:
    return _HEAD.pack(kind, length)


def cause_of(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "verify_message", None) or getattr(error, "reason", None) or error
        return f"TLS failed: {str(reason).lower().replace('_', ' ').rstrip('.')}"
    if isinstance(error, TimeoutError):
        return "the peer did not answer in time"
    return (error.strerror or str(error)).lower()
