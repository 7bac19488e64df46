"""pynetdicom's upper layer, without a thread of its own. States and events are those of PS3.8 table 9-10.

A PDU is read only when one is wanted, and written before `send_pdu` returns, so TCP holds the faster side back.
"""

import contextlib
import socket
import struct
from collections.abc import Iterator
from typing import Any

from pynetdicom.association import Association
from pynetdicom.dul import DULServiceProvider
from pynetdicom.pdu import A_ASSOCIATE_AC, A_ASSOCIATE_RQ, P_DATA_TF, PDU_TYPES
from pynetdicom.pdu_primitives import P_DATA
from pynetdicom.timer import Timer

from app.dicom.network.link import TIMED_OUT, Link

PDU_BYTES = 1 << 20  # what we ask peers to keep to, and the most that is decoded at once
COMMAND, LAST = 1, 2  # E.2: the bits of a fragment's control header
FRAGMENT_HEAD = struct.Struct(">IBB")
_PDU_HEAD = struct.Struct(">BxI")
_TITLES = slice(10, 42)  # called and calling, in an A-ASSOCIATE PDU

_AWAITING_CALL, _AWAITING_ANSWER, _OVER = "Sta2", "Sta5", ("Sta1", "Sta13")
_DATA, _CLOSED, _ARTIM_EXPIRED, _INVALID = "Evt10", "Evt17", "Evt18", "Evt19"
_ENDINGS = {
    "Evt14": "the peer released the association",
    "Evt15": "the association was aborted",
    "Evt16": "the peer aborted the association",
    _ARTIM_EXPIRED: TIMED_OUT,
    _INVALID: "the peer sent a malformed PDU, or one that is too long",
}


class UpperLayer(DULServiceProvider):
    """Takes the place of the association's own. Nothing here raises: `ending` says why it is over."""

    def __init__(self, association: Association, connection: socket.socket) -> None:
        super().__init__(association)
        association.dul = self
        self.artim_timer.timeout = association.acse_timeout
        self.socket = self.link = Link(association, connection)
        self.ending = ""
        self.titles = b""  # as the caller wrote them
        self._long_pdu: Iterator[P_DATA] = iter(())

    def start(self) -> None:
        self.assoc._dul_ready.set()
        self._act()

    def send_pdu(self, primitive: Any) -> None:
        if not self.ending:
            super().send_pdu(primitive)
            self._act()

    def receive_pdu(self, wait: bool = False, timeout: float | None = None) -> Any:
        timer = Timer(timeout)
        timer.start()
        while wait and self.to_user_queue.empty() and not (self.ending or timer.expired):
            self.advance(timer.remaining)
        return super().receive_pdu()

    def advance(self, seconds: float) -> None:
        """Reads one PDU and acts on it, or ends the association if none comes by then."""
        if self.link.wait(seconds):
            self._read_pdu_data()
        elif self.state_machine.current_state == _AWAITING_CALL:
            self.event_queue.put(_ARTIM_EXPIRED)
        else:
            self.abort()
            self.ending = TIMED_OUT
        self._act()

    def abort(self) -> None:
        """Tells the peer, if that takes no waiting."""
        with contextlib.suppress(OSError):
            self.link.connection.setblocking(False)
        self.assoc.acse.send_abort(0)

    def _act(self) -> None:
        machine = self.state_machine
        while not self.ending and (not self.event_queue.empty() or self._process_recv_primitive()):
            state, event = machine.current_state, self.event_queue.get()
            try:
                machine.do_action(event)
            except Exception:  # pynetdicom raises whatever a bad value in a PDU happens to cause.
                event = _INVALID
                with contextlib.suppress(Exception):
                    machine.do_action(event)
            if event == _CLOSED:
                self.ending = self.link.cause
            elif event == _INVALID and state == _AWAITING_ANSWER:
                self.ending = "the peer does not answer in DICOM"
            elif event == _INVALID or machine.current_state in _OVER:
                self.ending = _ENDINGS.get(event, "the peer sent an unexpected PDU")

    def _read_pdu_data(self) -> None:
        try:
            if (piece := next(self._long_pdu, None)) is None:
                kind, length = _PDU_HEAD.unpack(self.link.peek(_PDU_HEAD.size))
                if length <= PDU_BYTES:
                    super()._read_pdu_data()
                    return
                if kind != PDU_TYPES[P_DATA_TF]:
                    raise ValueError("Only data may be this long.")
                self._long_pdu = self._in_pieces(length)
                piece = next(self._long_pdu)
            self._recv_pdu.put(P_DATA_TF(piece))
            self.event_queue.put(_DATA)
        except OSError:
            self.event_queue.put(_CLOSED)
        except ValueError:
            self.event_queue.put(_INVALID)

    def _in_pieces(self, left: int) -> Iterator[P_DATA]:
        """Some senders put a whole object in one PDU, whatever they were asked. pynetdicom would hold all of it."""
        self.link.recv(_PDU_HEAD.size)
        while left:
            length, context_id, control = FRAGMENT_HEAD.unpack(self.link.recv(FRAGMENT_HEAD.size))
            left, length = left - 4 - length, length - 2
            if left < 0 or length < 0 or (control & COMMAND and length > PDU_BYTES):
                raise ValueError("The fragment does not fit.")
            while length > PDU_BYTES:
                yield fragment(context_id, control & ~LAST, self.link.recv(PDU_BYTES))
                length -= PDU_BYTES
            yield fragment(context_id, control, self.link.recv(length))

    def _decode_pdu(self, bytestream: bytearray) -> Any:
        if bytestream[0] == PDU_TYPES[A_ASSOCIATE_RQ]:
            # Devices pad titles with NULs or leave them blank, which pynetdicom will not decode.
            self.titles, bytestream[_TITLES] = bytes(bytestream[_TITLES]), b"A" * 32
        return super()._decode_pdu(bytestream)

    def _send(self, pdu: Any) -> None:
        encoded = pdu.encode()
        if isinstance(pdu, A_ASSOCIATE_AC):
            encoded = encoded[: _TITLES.start] + self.titles + encoded[_TITLES.stop :]
        self.link.send(encoded)


def fragment(context_id: int, control: int, data: bytes | bytearray | memoryview) -> P_DATA:
    primitive = P_DATA()
    primitive.presentation_data_value_list.append((context_id, bytes([control]) + data))
    return primitive
