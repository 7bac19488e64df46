"""DIMSE messages on an open association (PS3.8 annex E). Data sets stream in both directions."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from pynetdicom.association import Association as PlainAssociation
from pynetdicom.dimse import DIMSEServiceProvider
from pynetdicom.dimse_messages import DIMSEMessage
from pynetdicom.pdu_primitives import P_DATA

from app.dicom.network.commands import NO_DATA_SET, RESPONSE, Command, command_of, message_of
from app.dicom.network.link import AssociationError
from app.dicom.network.upper_layer import COMMAND, FRAGMENT_HEAD, LAST, PDU_BYTES, UpperLayer, fragment

MOST_COMMAND_BYTES = 1 << 16


@dataclass(frozen=True)
class Context:
    """An accepted presentation context."""

    id: int
    abstract_syntax: str
    transfer_syntax: str
    we_request: bool  # we have the SCU role


@dataclass(frozen=True)
class Message:
    context: Context
    command: Command

    @property
    def operation(self) -> int:
        return self.command["CommandField"]

    @property
    def status(self) -> int:
        return self.command.get("Status", 0x0110)  # A response with no status is a processing failure.


class _Fragments(DIMSEServiceProvider):
    """Keeps the fragments of the latest PDU, where pynetdicom would gather a whole message."""

    def __init__(self, association: PlainAssociation) -> None:
        super().__init__(association)
        self.waiting: deque[tuple[int, bytes]] = deque()

    def receive_primitive(self, primitive: P_DATA) -> None:
        self.waiting = deque(primitive.presentation_data_value_list)


class Association:
    """Every method raises AssociationError. As a context manager it ends in release or, on an error, in abort.

    pynetdicom's reactor is never started, so nothing can take a response from under the caller that waits for it.
    """

    def __init__(self, layer: UpperLayer, contexts: Iterable[Context]) -> None:
        self._layer, self._acse = layer, layer.assoc.acse
        self._fragments = layer.assoc.dimse = _Fragments(layer.assoc)
        self.contexts = {context.id: context for context in contexts}
        peer = layer.assoc.acceptor if layer.assoc.is_requestor else layer.assoc.requestor
        self.peer_implementation = str(peer.implementation_class_uid)
        self._fragment_bytes = max(2, (min(peer.maximum_length or PDU_BYTES, PDU_BYTES) - FRAGMENT_HEAD.size) & ~1)
        self._dataset: Iterator[memoryview] = iter(())
        self._message_id = 0

    def set_timeout(self, seconds: float) -> None:
        """How long the peer may stay silent, or refuse to take bytes."""
        self._layer.assoc.network_timeout = seconds
        if not self._layer.ending:
            self._layer.link.connection.settimeout(seconds)

    def readable(self, seconds: float = 0) -> bool:
        self.skip_dataset()
        return bool(self._fragments.waiting or self._layer.ending) or self._layer.link.wait(seconds)

    def receive(self) -> Message | None:
        """The next command, or None once the peer has released. A data set that was left unread is passed over."""
        self.skip_dataset()
        message, size = DIMSEMessage(), 0
        while message.context_id is None:
            if (item := self._next_fragment()) is None:
                self._acse.send_release(is_response=True)
                return None
            context_id, data = item
            if not data[0] & COMMAND or (size := size + len(data)) > MOST_COMMAND_BYTES:
                raise AssociationError("the peer sent something else where a command was due")
            try:
                is_whole = message.decode_msg(fragment(context_id, data[0], data[1:]))
            except Exception:  # pydicom raises whatever a bad byte happens to cause.
                raise AssociationError("the peer sent a malformed command") from None
        command = command_of(message)
        if "CommandField" not in command or message.context_id not in self.contexts:
            raise AssociationError("the peer sent a malformed command, or used a context that was not accepted")
        if not is_whole:
            self._dataset = self._read_dataset()
        return Message(self.contexts[message.context_id], command)

    def dataset(self) -> Iterator[memoryview]:
        """What is left of the last message's data set."""
        return self._dataset

    def skip_dataset(self) -> None:
        for _ in self._dataset:
            pass

    def request(self, context: Context, command: Command, dataset: Iterable[bytes] | None = None) -> int:
        """Returns the Message ID. If `dataset` raises, the message has no end, and the caller must abort."""
        self._message_id = self._message_id % 0xFFFF + 1
        self._send(context, command | {"MessageID": self._message_id}, dataset)
        return self._message_id

    def respond(self, request: Message, status: int, dataset: bytes | None = None, **fields: object) -> None:
        self.skip_dataset()  # A peer reads no answer until it has sent everything.
        given = request.command
        command = {
            "CommandField": request.operation | RESPONSE,
            "MessageIDBeingRespondedTo": given.get("MessageID", 0),
            "Status": status,
        }
        for kind in ("Class", "Instance"):  # Both are optional, and a UID may be too long to repeat.
            uid = given.get(f"AffectedSOP{kind}UID") or given.get(f"RequestedSOP{kind}UID", "")
            command[f"AffectedSOP{kind}UID"] = uid if len(uid) <= 64 else None
        self._send(request.context, command | fields, None if dataset is None else [dataset])

    def response(self) -> Message:
        """The answer to our request, where the peer has nothing else to say."""
        message = self.receive()
        if message is None or not message.operation & RESPONSE:
            raise AssociationError("the peer did not answer the request")
        return message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not None:
            self._layer.abort()
        elif self._layer.assoc.is_established:  # The work is done, whether or not the peer takes its leave.
            self._acse.negotiate_release()
        self._layer.link.close()

    def _read_dataset(self) -> Iterator[memoryview]:
        control = 0
        while not control & LAST:
            item = self._next_fragment()
            if item is None or (control := item[1][0]) & COMMAND:
                raise AssociationError("the peer broke off a data set")
            yield memoryview(item[1])[1:]

    def _next_fragment(self) -> tuple[int, bytes] | None:
        """Its context, and its bytes from the control header on. None if the peer asks for release."""
        while not self._fragments.waiting:
            self._check_open()
            if self._acse.is_release_requested():
                return None
            self._layer.advance(self._layer.network_timeout or 0)
        context_id, data = self._fragments.waiting.popleft()
        if not data:
            raise AssociationError("the peer sent a fragment with no control header")
        return context_id, data

    def _send(self, context: Context, command: Command, dataset: Iterable[bytes] | None) -> None:
        message = message_of(command | {"CommandDataSetType": NO_DATA_SET if dataset is None else 1})
        for primitive in message.encode_msg(context.id, self._fragment_bytes + FRAGMENT_HEAD.size):
            self._put(primitive)
        if dataset is not None:
            held = memoryview(b"")  # Which fragment is the last shows only once the data set has ended.
            for chunk in dataset:
                held = memoryview(bytes(held) + chunk)
                while len(held) > self._fragment_bytes:
                    self._put(fragment(context.id, 0, held[: self._fragment_bytes]))
                    held = held[self._fragment_bytes :]
            self._put(fragment(context.id, LAST, held))

    def _put(self, primitive: P_DATA) -> None:
        self._layer.send_pdu(primitive)
        self._check_open()

    def _check_open(self) -> None:
        if self._layer.ending:
            raise AssociationError(self._layer.ending)
