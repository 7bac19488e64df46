"""pynetdicom's socket, with large reads, a wait in place of sleeps, and a cause for each failure."""

import select
import socket
import ssl

from pynetdicom.association import Association
from pynetdicom.transport import T_CONNECT, AssociationSocket

TIMED_OUT = "the peer did not answer in time"
_READ_BYTES = 1 << 20


class AssociationError(Exception):
    """The association is over, or never began. The message is a clause that says why."""


class Link(AssociationSocket):
    """On a socket that is connected already, whose timeout is how long the peer may stall inside a PDU."""

    def __init__(self, association: Association, connection: socket.socket) -> None:
        super().__init__(association, client_socket=connection)
        self.connection = connection
        self.cause = "the peer closed the connection"
        self._unread = memoryview(b"")
        if association.is_requestor:
            self.event_queue.get()  # It took the connection for an incoming one.

    def connect(self, primitive: T_CONNECT) -> None:
        primitive.result = "Evt2"  # PS3.8 table 9-10: connection confirmed
        self.provider_queue.put(primitive)

    def wait(self, seconds: float) -> bool:
        """Whether there is something to read by then."""
        if self._unread or (isinstance(self.connection, ssl.SSLSocket) and self.connection.pending()):
            return True
        poller = select.poll()
        poller.register(self.connection, select.POLLIN)
        return bool(poller.poll(1000 * max(0, seconds)))

    def peek(self, count: int) -> memoryview:
        """Memory grows with the bytes that arrive, and not with `count`. Raises OSError."""
        if count and not self._unread:
            self._unread = memoryview(self._receive())
        if len(self._unread) < count:
            gathered = bytearray(self._unread)
            while len(gathered) < count:
                gathered += self._receive()
            self._unread = memoryview(gathered)
        return self._unread[:count]

    def take(self, most: int) -> memoryview:
        """What has arrived, with no copy. It waits for one byte at least. Raises OSError."""
        self.peek(min(most, 1))
        data, self._unread = self._unread[:most], self._unread[most:]
        return data

    def recv(self, nr_bytes: int) -> bytearray:
        self.peek(nr_bytes)
        return bytearray(self.take(nr_bytes))

    def send(self, bytestream: bytes) -> None:
        rest = memoryview(bytestream)
        try:
            while rest:  # With sendall, the timeout would be for all of it, however slow the line.
                rest = rest[self.connection.send(rest) :]
        except OSError as error:
            self.cause = cause_of(error)
            self.event_queue.put("Evt17")  # connection closed

    def close(self) -> None:
        super().close()
        self.connection.close()  # pynetdicom leaves it open once the peer has reset it.
        self._unread = memoryview(b"")

    def _receive(self) -> bytes:
        try:
            if hasattr(socket, "TCP_QUICKACK"):  # A sender without TCP_NODELAY would wait 40 ms for each ACK.
                self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            if not (data := self.connection.recv(_READ_BYTES)):
                raise ConnectionError(self.cause)
        except OSError as error:
            self.cause = cause_of(error)
            raise
        return data


def cause_of(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "verify_message", None) or getattr(error, "reason", None) or error
        return f"TLS failed: {str(reason).lower().replace('_', ' ').rstrip('.')}"
    if isinstance(error, TimeoutError):
        return TIMED_OUT
    return (error.strerror or str(error)).lower()
