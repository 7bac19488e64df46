"""pynetdicom's upper layer, without a thread of its own. States and events are those of PS3.8 table 9-10.

A PDU is read only when one is wanted, and written before `send_pdu` returns, so TCP holds the faster side back.
Data changes no state, so it goes past the state machine, which would hold each PDU whole and copy it several times.
"""

import contextlib
import functools
import socket
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from pynetdicom.association import Association
from pynetdicom.dul import DULServiceProvider
from pynetdicom.pdu import A_ASSOCIATE_AC, A_ASSOCIATE_RQ, P_DATA_TF, PDU_TYPES
from pynetdicom.timer import Timer

from slicevault.dicom.network.link import TIMED_OUT, Link

PDU_BYTES = 1 << 20  # what we ask peers to keep to, and the limit on all but data
COMMAND, LAST = 1, 2  # E.2: the bits of a fragment's control header
FRAGMENT_HEAD = struct.Struct(">IBB")
_PDU_HEAD = struct.Struct(">BxI")
_TITLES = slice(10, 42)  # called and calling, in an A-ASSOCIATE PDU

_AWAITING_CALL, _AWAITING_ANSWER, _OVER = "Sta2", "Sta5", ("Sta1", "Sta13")
_TAKES_DATA = ("Sta6", "Sta7")  # open, and waiting for the answer to our release
_CALLED, _CLOSED, _ARTIM_EXPIRED, _INVALID = "Evt6", "Evt17", "Evt18", "Evt19"
_ENDINGS = {
    "Evt14": "the peer released the association",
    "Evt15": "the association was aborted",
    "Evt16": "the peer aborted the association",
    _ARTIM_EXPIRED: TIMED_OUT,
    _INVALID: "the peer sent a malformed PDU, or one that is too long",
}


class Fragment(NamedTuple):
    context_id: int
    control: int
    data: bytes | memoryview


class UpperLayer(DULServiceProvider):
    """Takes the place of the association's own. Nothing here raises: `ending` says why it is over."""

    def __init__(self, association: Association, connection: socket.socket) -> None:
        super().__init__(association)
        association.dul = self
        self.artim_timer.timeout = association.acse_timeout
        self.socket = self.link = Link(association, connection)
        self.ending = ""
        self.titles = b""  # as the caller wrote them
        self._fragments: Iterator[Fragment] = iter(())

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

    def send_fragment(self, fragment: Fragment) -> None:
        if not self.ending:
            length = len(fragment.data)
            head = _PDU_HEAD.pack(PDU_TYPES[P_DATA_TF], FRAGMENT_HEAD.size + length)
            self.link.send(head + FRAGMENT_HEAD.pack(2 + length, fragment.context_id, fragment.control) + fragment.data)
            self._act()

    def advance(self, seconds: float) -> Fragment | None:
        """Returns the next data, or acts on a PDU of another kind, or ends the association if nothing comes by then."""
        if self.link.wait(seconds):
            if fragment := self._read():
                return fragment
        elif self.state_machine.current_state == _AWAITING_CALL:
            self.event_queue.put(_ARTIM_EXPIRED)
        else:
            self.abort()
            self.ending = TIMED_OUT
        self._act()
        return None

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

    def _read(self) -> Fragment | None:
        try:
            if fragment := next(self._fragments, None):
                return fragment
            kind, length = _PDU_HEAD.unpack(self.link.peek(_PDU_HEAD.size))
            if kind == PDU_TYPES[P_DATA_TF] and self.state_machine.current_state in _TAKES_DATA:
                self._fragments = self._read_fragments(length)
                return next(self._fragments, None)
            if length > PDU_BYTES:
                raise ValueError("Only data may be this long.")
            self._read_pdu_data()
        except OSError:
            self.event_queue.put(_CLOSED)
        except ValueError:
            self.event_queue.put(_INVALID)
        return None

    def _read_fragments(self, left: int) -> Iterator[Fragment]:
        """In the pieces that they arrive in: some senders put a whole object in one PDU, whatever they were asked."""
        self.link.take(_PDU_HEAD.size)
        while left:
            if left < FRAGMENT_HEAD.size:
                raise ValueError("The PDU ends inside a fragment's head.")
            length, context_id, control = FRAGMENT_HEAD.unpack(self.link.recv(FRAGMENT_HEAD.size))
            left, length = left - 4 - length, length - 2
            if left < 0 or length < 0 or (control & COMMAND and length > PDU_BYTES):
                raise ValueError("The fragment does not fit.")
            while len(data := self.link.take(length)) < length:
                yield Fragment(context_id, control & ~LAST, data)
                length -= len(data)
            yield Fragment(context_id, control, data)

    def _decode_pdu(self, bytestream: bytearray) -> Any:
        if bytestream[0] == PDU_TYPES[A_ASSOCIATE_RQ]:
            # Devices pad titles with NULs or leave them blank, which pynetdicom will not decode.
            self.titles, bytestream[_TITLES] = bytes(bytestream[_TITLES]), b"A" * 32
            return _decoded_call(bytes(bytestream)), _CALLED
        return super()._decode_pdu(bytestream)

    def _send(self, pdu: Any) -> None:
        encoded = pdu.encode()
        if isinstance(pdu, A_ASSOCIATE_AC):
            encoded = encoded[: _TITLES.start] + self.titles + encoded[_TITLES.stop :]
        self.link.send(encoded)


@functools.lru_cache(16)
def _decoded_call(encoded: bytes) -> A_ASSOCIATE_RQ:
    """A device makes the same call each time, and some call once for each image. Nothing changes the result."""
    call = A_ASSOCIATE_RQ()
    call.decode(encoded)
    return call
