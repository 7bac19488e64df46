"""MLLP: each message lies between a start byte and an end byte, and is answered before the next is read."""

import contextlib
import logging
import socket
import socketserver
import threading
import time
from collections.abc import Iterator

from slicevault.archive import audit_log
from slicevault.archive.access.peer_permissions import may_send_hl7
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import StateError, cause_of
from slicevault.archive.handle import Archive
from slicevault.catalog import CatalogError
from slicevault.dicom.attributes.correctable import CorrectionError
from slicevault.hl7v2 import adt
from slicevault.hl7v2.message import Message, MessageError

log = logging.getLogger(__name__)

MOST_MESSAGE_BYTES, MOST_CONNECTIONS = 1 << 20, 16
IDLE_SECONDS, MESSAGE_SECONDS = 600.0, 30.0
_START, _END = b"\x0b", b"\x1c"


class Hl7Listener(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, archive: Archive, listening: socket.socket) -> None:
        super().__init__(listening.getsockname(), _Connection, bind_and_activate=False)
        self.socket.close()
        self.socket, self.archive, self.slots = listening, archive, threading.Semaphore(MOST_CONNECTIONS)

    def handle_error(self, _: object, __: object) -> None:
        log.exception("An HL7 connection failed.")


class _Connection(socketserver.BaseRequestHandler):
    server: Hl7Listener

    def handle(self) -> None:
        archive, address = self.server.archive, self.client_address[0]
        if not may_send_hl7(archive, address):
            log.warning("HL7 from %s was turned away, since it is not among hl7_senders.", address)
            audit_log.record(archive, Actor("HL7", address), "refuse")
        elif not self.server.slots.acquire(blocking=False):
            log.warning(
                "HL7 from %s was turned away: the limit of %d connections is reached.", address, MOST_CONNECTIONS
            )
        else:
            try:
                with contextlib.suppress(OSError):  # The sender has hung up, or has been silent for too long.
                    for content, error in self._messages():
                        self.request.sendall(_START + _answer(archive, address, content, error) + _END + b"\r")
            finally:
                self.server.slots.release()

    def _messages(self) -> Iterator[tuple[bytes, MessageError | None]]:
        """After an error nothing more is read, since it is not known where the next message starts."""
        pending, deadline = b"", time.monotonic() + IDLE_SECONDS
        while True:
            content, end, rest = pending.partition(_END)
            if content and not content.startswith(_START):
                yield content[:4096], MessageError("AR", 100, "The message is not framed by MLLP.")
                return
            if len(content) > MOST_MESSAGE_BYTES:
                yield content[1:4096], MessageError("AR", 207, f"It is past the limit of {MOST_MESSAGE_BYTES} bytes.")
                return
            if end:
                yield content[1:], None
                pending = rest.lstrip(b"\r\n\0 ")
                deadline = time.monotonic() + (MESSAGE_SECONDS if pending else IDLE_SECONDS)
                continue
            self.request.settimeout(max(0.001, deadline - time.monotonic()))
            if not (received := self.request.recv(1 << 16)):
                return
            if not pending and (received := received.lstrip(b"\r\n\0 ")):
                deadline = time.monotonic() + MESSAGE_SECONDS
            pending += received


def _answer(archive: Archive, address: str, content: bytes, error: MessageError | None) -> bytes:
    message = Message(content)
    try:
        if error:
            raise error
        message.decode()
        application = "".join(filter(str.isprintable, message.text("MSH", 3)))[:40]
        adt.apply(archive, Actor(f"HL7 {application}".strip(), address), message)
        return message.acknowledgement()
    except MessageError as raised:
        error = raised
    except (CorrectionError, StateError) as raised:
        error = MessageError("AE", 102, str(raised))
    except (OSError, CatalogError) as raised:
        error = MessageError("AR", 207, f"Send it again later. The archive cannot take it now: {cause_of(raised)}")
    log.warning("An HL7 message from %s got %s. %s", address, error.code, error)
    return message.acknowledgement(error)
