"""DIMSE messages on an open association (PS3.8 annex E). Data sets stream in both directions."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from slicevault.dicom.network.commands import NO_DATA_SET, RESPONSE, Command, decode_command, encode_command
from slicevault.dicom.network.link import AssociationError
from slicevault.dicom.network.upper_layer import COMMAND, FRAGMENT_HEAD, LAST, PDU_BYTES, Fragment, UpperLayer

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


class Association:
    """Every method raises AssociationError. As a context manager it ends in release or, on an error, in abort.

    pynetdicom's reactor is never started, so nothing can take a response from under the caller that waits for it.
    """

    def __init__(self, layer: UpperLayer, contexts: Iterable[Context]) -> None:
        self._layer, self._acse = layer, layer.assoc.acse
        self.contexts = {context.id: context for context in contexts}
        self.peer_implementation = layer.terms.implementation
        pdu_bytes = min(layer.terms.most_pdu_bytes or PDU_BYTES, PDU_BYTES)
        self._fragment_bytes = max(2, (pdu_bytes - FRAGMENT_HEAD.size) & ~1)
        self._dataset: Iterator[bytes | memoryview] = iter(())
        self._message_id = 0

    def set_timeout(self, seconds: float) -> None:
        """How long the peer may stay silent, or refuse to take bytes."""
        self._layer.assoc.network_timeout = seconds
        if not self._layer.ending:
            self._layer.link.connection.settimeout(seconds)

    def readable(self, seconds: float = 0) -> bool:
        self.skip_dataset()
        return bool(self._layer.ending) or self._layer.link.wait(seconds)

    def receive(self) -> Message | None:
        """The next command, or None once the peer has released. A data set that was left unread is passed over."""
        self.skip_dataset()
        encoded, control = bytearray(), 0
        while not control & LAST:
            if (fragment := self._next_fragment()) is None:
                self._acse.send_release(is_response=True)
                return None
            context_id, control, data = fragment
            if not control & COMMAND or len(encoded) + len(data) > MOST_COMMAND_BYTES:
                raise AssociationError("the peer sent something else where a command was due")
            encoded += data
        command = decode_command(encoded)
        if not {"CommandField", "CommandDataSetType"} <= command.keys() or context_id not in self.contexts:
            raise AssociationError("the peer sent a malformed command, or used a context that was not accepted")
        if command["CommandDataSetType"] != NO_DATA_SET:
            self._dataset = self._read_dataset()
        return Message(self.contexts[context_id], command)

    def dataset(self) -> Iterator[bytes | memoryview]:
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

    def abort(self) -> None:
        self._layer.abort()
        self._layer.link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not None:
            self._layer.abort()
        elif self._layer.assoc.is_established:  # The work is done, whether or not the peer takes its leave.
            self._acse.negotiate_release()
        self._layer.link.close()

    def _read_dataset(self) -> Iterator[bytes | memoryview]:
        control = 0
        while not control & LAST:
            fragment = self._next_fragment()
            if fragment is None or (control := fragment.control) & COMMAND:
                raise AssociationError("the peer broke off a data set")
            yield fragment.data

    def _next_fragment(self) -> Fragment | None:
        """None if the peer asks for release."""
        self._check_open()
        while (fragment := self._layer.advance(self._layer.network_timeout or 0)) is None:
            self._check_open()
            if self._acse.is_release_requested():
                break
        return fragment

    def _send(self, context: Context, command: Command, dataset: Iterable[bytes] | None) -> None:
        command = command | {"CommandDataSetType": NO_DATA_SET if dataset is None else 1}
        self._send_fragments(context, COMMAND, [encode_command(command)])
        if dataset is not None:
            self._send_fragments(context, 0, dataset)

    def _send_fragments(self, context: Context, control: int, chunks: Iterable[bytes]) -> None:
        held = memoryview(b"")  # Which fragment is the last shows only once the chunks have ended.
        for chunk in chunks:
            held = memoryview(bytes(held) + chunk)
            while len(held) > self._fragment_bytes:
                self._put(Fragment(context.id, control, held[: self._fragment_bytes]))
                held = held[self._fragment_bytes :]
        self._put(Fragment(context.id, control | LAST, held))

    def _put(self, fragment: Fragment) -> None:
        self._layer.send_fragment(fragment)
        self._check_open()

    def _check_open(self) -> None:
        if self._layer.ending:
            raise AssociationError(self._layer.ending)
