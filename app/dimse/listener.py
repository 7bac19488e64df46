"""The DICOM port: who gets an association, and the thread that serves each."""

import contextlib
import logging
import socket
import socketserver
import ssl
import threading
import time
from typing import Any

from app.archive import audit, senders
from app.archive.access import allowed_services
from app.archive.archive import Archive
from app.dicom.network import handshake
from app.dicom.network.handshake import Answer, Call, Refusal, Rejection
from app.dicom.network.link import AssociationError, Link, Pdu, cause_of
from app.dimse.caller import IDLE_SECONDS, Caller
from app.dimse.dispatch import serve
from app.dimse.negotiation import negotiate
from app.dimse.services import sop_class
from app.settings.tls import server_context

log = logging.getLogger(__name__)

MOST_ASSOCIATIONS = 128
OPENING_SECONDS = 30  # of silence, until the association is open
_ABORT_SECONDS = 1
_TLS_HANDSHAKE = b"\x16"


class Listener(socketserver.ThreadingTCPServer):
    """Serves on a socket that is bound already, so that the port outlives a restart of this process."""

    daemon_threads = True

    def __init__(self, archive: Archive, listening: socket.socket) -> None:
        socketserver.BaseServer.__init__(self, listening.getsockname(), socketserver.BaseRequestHandler)
        self.socket, self._archive = listening, archive
        settings = archive.settings
        self._tls = server_context(settings, settings.tls_client_ca is not None) if settings.dicom_tls else None
        self._open: set[Link] = set()
        self._lock = threading.Lock()

    def stop(self, grace_seconds: float) -> None:
        """Take no new association, give the open ones a while to end, then cut them off."""
        self.shutdown()
        self.server_close()
        self._wait_until_idle(grace_seconds)
        for link in list(self._open):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(link.socket, socket.SHUT_RDWR)  # Below TLS, which is its thread's alone.
        self._wait_until_idle(_ABORT_SECONDS)

    def finish_request(self, request: Any, client_address: Any) -> None:
        address = client_address[0]
        if (link := self._link(request, address)) is None:
            return
        who = f"a caller at {address}"
        try:
            call = handshake.read_call(link)
            who = f"{call.calling_ae_title!r} at {address}"
            self._answer(link, call, address)
        except AssociationError as error:
            log.warning("The association with %s ended early: %s.", who, error)
            link.abort()
        except Exception:
            log.exception("The association with %s failed.", who)
            link.abort()
        finally:
            self._open.discard(link)
            link.socket.close()

    def _link(self, connection: socket.socket, address: str) -> Link | None:
        """Health checks and stray HTTP are dropped without a word, and never hold an association."""
        try:
            connection.settimeout(OPENING_SECONDS)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls and connection.recv(1, socket.MSG_PEEK) == _TLS_HANDSHAKE:
                connection = self._tls.wrap_socket(connection, server_side=True)
            if (link := Link(connection)).peek() == Pdu.ASSOCIATE_RQ:
                return link
        except (OSError, AssociationError) as error:
            if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
                log.warning("Refused a caller at %s: %s.", address, cause_of(error))
                audit.record(self._archive, audit.Actor("", address), "refuse")
        connection.close()
        return None

    def _answer(self, link: Link, call: Call, address: str) -> None:
        title = call.calling_ae_title
        actor = audit.Actor(title, address)
        if self._tls and not isinstance(link.socket, ssl.SSLSocket):
            return self._reject(link, actor, Rejection.NO_REASON_GIVEN, "it does not use TLS, and dicom_tls is on")
        services = allowed_services(self._archive, title, address)
        if services is None:
            senders.note_refused(self._archive, title, address)
            reason = "it is not among the peers, and accept_unknown_senders is off"
            return self._reject(link, actor, Rejection.CALLING_AE_TITLE_NOT_RECOGNISED, reason)
        if call.application_context != handshake.APPLICATION_CONTEXT:
            reason = "its application context is not DICOM's"
            return self._reject(link, actor, Rejection.APPLICATION_CONTEXT_NOT_SUPPORTED, reason)
        if not self._take_slot(link):
            reason = f"the limit of {MOST_ASSOCIATIONS} associations is reached"
            return self._reject(link, actor, Rejection.LOCAL_LIMIT_EXCEEDED, reason)

        answer = negotiate(self._archive, call, services)
        if lacking := _services_lacking(call, answer) - services:
            log.warning("%r at %s asked for what it is not allowed: %s.", title, address, ", ".join(sorted(lacking)))
            audit.record(self._archive, actor, "refuse")
        caller = Caller(self._archive, handshake.accept(link, call, answer), title, address)
        caller.options = answer.options
        link.socket.settimeout(IDLE_SECONDS)
        try:
            return serve(caller, services)
        finally:
            caller.hang_up()

    def _reject(self, link: Link, actor: audit.Actor, rejection: Rejection, reason: str) -> None:
        log.warning("Refused %r at %s: %s.", actor.name, actor.address, reason)
        audit.record(self._archive, actor, "refuse")
        handshake.reject(link, rejection)

    def _take_slot(self, link: Link) -> bool:
        with self._lock:
            if len(self._open) < MOST_ASSOCIATIONS:
                self._open.add(link)
            return link in self._open

    def _wait_until_idle(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._open and time.monotonic() < deadline:
            time.sleep(0.05)


def _services_lacking(call: Call, answer: Answer) -> set[str]:
    refused = (call.proposals[key][0] for key, result in answer.contexts.items() if result is Refusal.NOT_ALLOWED)
    # A storage class that the caller would only receive is for a C-GET.
    kinds = (sop_class(name) for name in refused if call.roles.get(name, (True, False))[0])
    return {kind.service for kind in kinds if kind and kind.service}
