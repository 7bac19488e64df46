"""DIMSE messages on an open association (PS3.8 annex E). Data sets stream in both directions."""

import contextlib
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from app.dicom.network.commands import NO_DATA_SET, RESPONSE, Command, decode_command, encode_command
from app.dicom.network.link import BUFFER_BYTES, AssociationError, Link, Pdu, pdu_head

MOST_COMMAND_BYTES = 1 << 16
_COMMAND, _LAST = 1, 2  # E.2: the bits of a fragment's control header
_FRAGMENT_HEAD = struct.Struct(">IBB")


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
    """Every method raises AssociationError. As a context manager it ends in release or, on an error, in abort."""

    def __init__(self, link: Link, contexts: Iterable[Context], most_pdu_bytes: int, implementation: str) -> None:
        self.link = link
        self.contexts = {context.id: context for context in contexts}
        self.peer_implementation = implementation
        self._fragment_bytes = max(2, (min(most_pdu_bytes or BUFFER_BYTES, BUFFER_BYTES) - _FRAGMENT_HEAD.size) & ~1)
        self._left_in_pdu = 0
        self._dataset: Iterator[memoryview] = iter(())
        self._message_id = 0

    def readable(self, seconds: float = 0) -> bool:
        self.skip_dataset()
        return self.link.readable(seconds)

    def receive(self) -> Message | None:
        """The next command, or None once the peer has released. A data set that was left unread is passed over."""
        self.skip_dataset()
        encoded, control = b"", 0
        while not control & _LAST:
            if (head := self._next_fragment()) is None:
                self.link.write_pdu(Pdu.RELEASE_RP)
                return None
            length, context_id, control = head
            if not control & _COMMAND or len(encoded) + length > MOST_COMMAND_BYTES:
                raise AssociationError("the peer sent something else where a command was due")
            encoded += self.link.read(length)
        command = decode_command(encoded)
        if "CommandField" not in command or context_id not in self.contexts:
            raise AssociationError("the peer sent a malformed command, or used a context that was not accepted")
        if command.get("CommandDataSetType", NO_DATA_SET) != NO_DATA_SET:
            self._dataset = self._read_dataset()
        return Message(self.contexts[context_id], command)

    def dataset(self) -> Iterator[memoryview]:
        """What is left of the last message's data set. Each piece is valid until the next is asked for."""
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
        if error_type is None:
            with contextlib.suppress(AssociationError):  # The work is done, whether or not the peer takes its leave.
                self.link.write_pdu(Pdu.RELEASE_RQ)
                self.link.read(self.link.read_head()[1])
            self.link.socket.close()
        else:
            self.link.abort()

    def _read_dataset(self) -> Iterator[memoryview]:
        control = 0
        while not control & _LAST:
            head = self._next_fragment()
            if head is None or head[2] & _COMMAND:
                raise AssociationError("the peer broke off a data set")
            length, _, control = head
            yield from self.link.pieces(length)

    def _next_fragment(self) -> tuple[int, int, int] | None:
        """Its length, context and control header, or None if the peer asks for release."""
        while not self._left_in_pdu:
            kind, length = self.link.read_head()
            if kind == Pdu.RELEASE_RQ:
                self.link.read(length)
                return None
            if kind != Pdu.DATA:
                raise AssociationError(f"the peer sent an unexpected PDU of type {kind}")
            self._left_in_pdu = length
        length, context_id, control = _FRAGMENT_HEAD.unpack(self.link.read(_FRAGMENT_HEAD.size))
        self._left_in_pdu -= 4 + length
        if length < 2 or self._left_in_pdu < 0:
            raise AssociationError("the peer sent a fragment that does not fit its PDU")
        return length - 2, context_id, control

    def _send(self, context: Context, command: Command, dataset: Iterable[bytes] | None) -> None:
        encoded = encode_command(command | {"CommandDataSetType": NO_DATA_SET if dataset is None else 1})
        framed = self._frame(context, encoded, _COMMAND, last=True)
        if dataset is not None:
            held = b""  # Which fragment is the last shows only once the data set has ended.
            for chunk in dataset:
                held += chunk
                if len(held) > BUFFER_BYTES:
                    ready = (len(held) - 1) // self._fragment_bytes * self._fragment_bytes
                    self.link.write(framed + self._frame(context, held[:ready], 0, last=False))
                    framed, held = b"", held[ready:]
            framed += self._frame(context, held, 0, last=True)
        self.link.write(framed)

    def _frame(self, context: Context, data: bytes, control: int, last: bool) -> bytes:
        parts: list[bytes | memoryview] = []
        for at in range(0, len(data) or 1, self._fragment_bytes):
            piece = memoryview(data)[at : at + self._fragment_bytes]
            flags = control | (_LAST if last and at + len(piece) == len(data) else 0)
            head = _FRAGMENT_HEAD.pack(len(piece) + 2, context.id, flags)
            parts += (pdu_head(Pdu.DATA, len(head) + len(piece)), head, piece)
        return b"".join(parts)
