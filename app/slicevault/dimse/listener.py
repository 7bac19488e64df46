"""The DICOM port: who gets an association, and the thread that serves each."""

import logging
import socket
import ssl

from pynetdicom.transport import RequestHandler, ThreadedAssociationServer

from slicevault.archive import audit_log
from slicevault.archive.access import peer_list
from slicevault.archive.access.peer_permissions import accepts_lossy, allowed_services
from slicevault.archive.handle import Archive
from slicevault.dicom.network import handshake
from slicevault.dicom.network.handshake import Answer, Call, Refusal, Rejection
from slicevault.dicom.network.link import AssociationError, cause_of
from slicevault.dicom.network.upper_layer import UpperLayer
from slicevault.dimse.caller import IDLE_SECONDS, Caller
from slicevault.dimse.connection_limits import Slots
from slicevault.dimse.dispatch import serve
from slicevault.dimse.negotiation import negotiate, offers_lossy_stills_first
from slicevault.dimse.sop_classes import sop_class
from slicevault.settings.tls import server_context

log = logging.getLogger(__name__)

MOST_ASSOCIATIONS = 128
MOST_OPENING = 256  # connections that have no association yet
OPENING_SECONDS = 30  # of silence, until the association is open
_ABORT_SECONDS = 1
_ASSOCIATE_RQ, _TLS_HANDSHAKE = b"\x01", b"\x16"  # first bytes


class Listener(ThreadedAssociationServer):
    """Serves on a socket that is bound already, so that the port outlives a restart of this process."""

    daemon_threads = True

    def __init__(self, archive: Archive, listening: socket.socket) -> None:
        self.archive, self._listening, settings = archive, listening, archive.settings
        self.tls = server_context(settings, settings.tls_client_ca is not None) if settings.dicom_tls else None
        self.slots = Slots(MOST_ASSOCIATIONS, MOST_OPENING)
        entity = handshake.entity(settings.ae_title, OPENING_SECONDS)
        super().__init__(entity, listening.getsockname(), entity.ae_title, [], request_handler=_Connection)
        entity._servers.append(self)

    def server_bind(self) -> None:
        if self.socket:
            self.socket.close()
        self.socket = self._listening

    def server_activate(self) -> None:
        """It is listening already."""

    def server_close(self) -> None:
        self._listening.close()  # With no shutdown(), which would end the socket for its other holders too.

    def service_actions(self) -> None:
        """pynetdicom would stop every thread for a full garbage collection, every few seconds."""

    def stop(self, grace_seconds: float) -> None:
        """Take no new association, give the open ones a while to end, then cut them off."""
        if self in self.ae._servers:
            self.shutdown()
        self.slots.wait_until_idle(grace_seconds)
        self.slots.cut_off_all()
        self.slots.wait_until_idle(_ABORT_SECONDS)


class _Connection(RequestHandler):
    server: Listener

    def handle(self) -> None:
        self.server.slots.arrive(self)
        try:
            if self._speaks_dicom():
                self._associate()
                self._layer.link.close()
        finally:
            self.server.slots.leave(self)
            self.request.close()

    def _speaks_dicom(self) -> bool:
        """Health checks and stray HTTP are dropped without a word, and never hold an association."""
        try:
            self.request.settimeout(OPENING_SECONDS)
            self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            first = self.request.recv(1, socket.MSG_PEEK)
            if self.server.tls and first == _TLS_HANDSHAKE:  # pynetdicom would shake hands on the thread that accepts.
                self.request = self.server.tls.wrap_socket(self.request, True, do_handshake_on_connect=False)
                self.request.do_handshake()
            elif first != _ASSOCIATE_RQ:
                return False
            self._layer = UpperLayer(self._create_association(), self.request)
            return self._layer.link.peek(1) == _ASSOCIATE_RQ
        except OSError as error:
            if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
                log.warning("Refused a caller at %s: %s.", self.client_address[0], cause_of(error))
                audit_log.record(self.server.archive, audit_log.Actor("", self.client_address[0]), "refuse")
            return False

    def _associate(self) -> None:
        try:
            self._answer(handshake.read_call(self._layer), self.client_address[0])
        except AssociationError as error:
            log.warning("The association with %s ended early: %s.", self._who(), error)
            self._layer.abort()
        except Exception:
            log.exception("The association with %s failed.", self._who())
            self._layer.abort()

    def _who(self) -> str:
        title = self._layer.calling_ae_title
        return f"{'a caller' if title is None else repr(title)} at {self.client_address[0]}"

    def _answer(self, call: Call, address: str) -> None:
        archive, title = self.server.archive, call.calling_ae_title
        actor = audit_log.Actor(title, address)
        if self.server.tls and not isinstance(self.request, ssl.SSLSocket):
            return self._reject(actor, Rejection.NO_REASON_GIVEN, "it does not use TLS, and dicom_tls is on")
        services = allowed_services(archive, title, address)
        if services is None:
            peer_list.note_refused(archive, title, address)
            reason = "it is not among the peers, and accept_unknown_senders is off"
            return self._reject(actor, Rejection.CALLING_AE_TITLE_NOT_RECOGNISED, reason)
        if call.application_context != handshake.APPLICATION_CONTEXT:
            reason = "its application context is not DICOM's"
            return self._reject(actor, Rejection.APPLICATION_CONTEXT_NOT_SUPPORTED, reason)
        if not self.server.slots.take(self):
            reason = f"the limit of {MOST_ASSOCIATIONS} associations is reached"
            return self._reject(actor, Rejection.LOCAL_LIMIT_EXCEEDED, reason)

        accept_lossy = offers_lossy_stills_first(call) and accepts_lossy(archive, title, address)
        answer = negotiate(archive, call, services, accept_lossy)
        if lacking := _services_lacking(call, answer) - services:
            log.warning("%r at %s asked for what it is not allowed: %s.", title, address, ", ".join(sorted(lacking)))
            peer_list.note_refused(archive, title, address, lacking)
            audit_log.record(archive, actor, "refuse", f"it is not allowed to {', '.join(sorted(lacking))}")
        caller = Caller(archive, handshake.accept(self._layer, answer), title, address)
        caller.options, caller.may_correct = answer.options, "correct" in services
        caller.association.set_timeout(IDLE_SECONDS)
        try:
            return serve(caller, services)
        finally:
            caller.hang_up()

    def _reject(self, actor: audit_log.Actor, rejection: Rejection, reason: str) -> None:
        log.warning("Refused %r at %s: %s.", actor.name, actor.address, reason)
        audit_log.record(self.server.archive, actor, "refuse", reason)
        handshake.reject(self._layer, rejection)


def _services_lacking(call: Call, answer: Answer) -> set[str]:
    refused = (call.proposals[key][0] for key, result in answer.contexts.items() if result is Refusal.NOT_ALLOWED)
    # A storage class that the caller would only receive is for a C-GET.
    kinds = (sop_class(name) for name in refused if call.roles.get(name, (True, False))[0])
    return {kind.service for kind in kinds if kind and kind.service}
