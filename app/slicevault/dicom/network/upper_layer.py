"""pynetdicom's upper layer, without a thread of its own. States and events are those of PS3.8 table 9-10.

A PDU is read only when one is wanted, and written before `send_pdu` returns, so TCP holds the faster side back.
Data changes no state, so it goes past the state machine, which would hold each PDU whole and copy it several times.
"""

import contextlib
import socket
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from pynetdicom.association import Association
from pynetdicom.dul import DULServiceProvider
from pynetdicom.pdu import A_ASSOCIATE_AC, A_ASSOCIATE_RJ, A_ASSOCIATE_RQ, P_DATA_TF, PDU_TYPES
from pynetdicom.timer import Timer

from slicevault.dicom.network.link import TIMED_OUT, Link
from slicevault.dicom.network.terms import Terms, decode_terms, terminated_text

PDU_BYTES = 1 << 20  # what we ask peers to keep to, and the limit on all but data
COMMAND, LAST = 1, 2  # E.2: the bits of a fragment's control header
FRAGMENT_HEAD = struct.Struct(">IBB")
_PDU_HEAD = struct.Struct(">BxI")
_OPENING = struct.Struct(">6xH2x32s32x")  # of an A-ASSOCIATE PDU: the protocol's versions, and the two titles
_REJECTION = struct.Struct(">8xBB")
_VERSION_1 = 1  # PS3.8 table 9-11: a receiver tests this bit alone.
_REJECTIONS = {  # PS3.8 table 9-21, by source and reason
    (1, 1): "no reason given",
    (1, 2): "application context name not supported",
    (1, 3): "calling AE title not recognised",
    (1, 7): "called AE title not recognised",
    (2, 1): "no reason given",
    (2, 2): "protocol version not supported",
    (3, 1): "temporary congestion",
    (3, 2): "local limit exceeded",
}

_AWAITING_CALL, _AWAITING_ANSWER, _OVER = "Sta2", "Sta5", ("Sta1", "Sta13")
_TAKES_DATA = ("Sta6", "Sta7")  # open, and waiting for the answer to our release
_ACCEPTED, _CALLED, _CLOSED, _ARTIM_EXPIRED, _INVALID = "Evt3", "Evt6", "Evt17", "Evt18", "Evt19"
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
        self.terms = Terms()  # the peer's
        self.answer = b""  # the items of our A-ASSOCIATE-AC
        self._titles = b""  # called and calling, as the caller wrote them
        self._fragments: Iterator[Fragment] = iter(())

    @property
    def calling_ae_title(self) -> str | None:
        """Known even if the rest of the call is malformed."""
        return terminated_text(self._titles[16:]) if self._titles else None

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
            elif event == _CALLED and state == _AWAITING_CALL and machine.current_state in _OVER:
                self.ending = "the peer does not have version 1 of the protocol"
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
        """The state machine gets A-ASSOCIATE PDUs with no items and no titles, so it can refuse none of them."""
        kind, state = bytestream[0], self.state_machine.current_state
        if kind == PDU_TYPES[A_ASSOCIATE_RQ] and state == _AWAITING_CALL:
            call = A_ASSOCIATE_RQ()
            versions, self._titles = _OPENING.unpack_from(bytestream)
            call.protocol_version = versions & _VERSION_1
            self.terms = decode_terms(bytes(bytestream[_OPENING.size :]))
            return call, _CALLED
        if kind == PDU_TYPES[A_ASSOCIATE_AC] and state == _AWAITING_ANSWER:
            self.terms = decode_terms(bytes(bytestream[_OPENING.size :]))
            return A_ASSOCIATE_AC(), _ACCEPTED
        if kind == PDU_TYPES[A_ASSOCIATE_RJ] and state == _AWAITING_ANSWER:
            source, reason = _REJECTION.unpack_from(bytestream)
            cause = _REJECTIONS.get((source, reason), f"reason {reason} from source {source}")
            self.ending = f"the peer rejected the association: {cause}"
        return super()._decode_pdu(bytestream)

    def _send(self, pdu: Any) -> None:
        if isinstance(pdu, A_ASSOCIATE_AC):
            body = _OPENING.pack(_VERSION_1, self._titles)[_PDU_HEAD.size :] + self.answer
            self.link.send(_PDU_HEAD.pack(PDU_TYPES[A_ASSOCIATE_AC], len(body)) + body)
        else:
            self.link.send(pdu.encode())
