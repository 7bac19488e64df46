"""pynetdicom's socket, without its small reads and its sleeps."""

import select
import socket
import ssl

from pynetdicom.association import Association
from pynetdicom.transport import AssociationSocket

PDU_BYTES = 1 << 20  # what we ask peers to keep to
MOST_PDU_BYTES = 1 << 26  # what we put up with, since some do not
IDLE_SECONDS = 300
_POLL_MILLISECONDS = 1


def quicken(association: Association) -> None:
    """Call once the association has a connected socket."""
    wrapper = association.dul.socket
    assert wrapper and wrapper.socket
    wrapper.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    wrapper.socket.settimeout(IDLE_SECONDS)
    wrapper.__class__ = _QuickSocket
    association.dul._run_loop_delay = 0  # The waiting is done in `ready`, which data cuts short.


class _QuickSocket(AssociationSocket):
    @property
    def ready(self) -> bool:
        connection = self.socket
        if connection is None or not self._is_connected:
            select.poll().poll(_POLL_MILLISECONDS)
            return False
        if isinstance(connection, ssl.SSLSocket) and connection.pending():
            return True
        try:
            poller = select.poll()
            poller.register(connection, select.POLLIN)
            return bool(poller.poll(_POLL_MILLISECONDS))
        except (OSError, ValueError):
            self.event_queue.put("Evt17")  # PS3.8 table 9-10: transport connection closed
            return False

    def recv(self, nr_bytes: int) -> bytearray:
        if nr_bytes > MOST_PDU_BYTES:
            raise OSError(f"A PDU of {nr_bytes} bytes is past the limit of {MOST_PDU_BYTES}.")
        data, filled, connection = bytearray(nr_bytes), 0, self.socket
        while connection and filled < nr_bytes:
            if hasattr(socket, "TCP_QUICKACK"):  # A sender without TCP_NODELAY would wait 40 ms for each delayed ACK.
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            if not (count := connection.recv_into(memoryview(data)[filled:])):
                break
            filled += count
        return data if filled == nr_bytes else data[:filled]
