"""The DICOM port: who gets an association, and the threads that serve it."""

import logging
import socket
import time

from pynetdicom import AE, _config, evt
from pynetdicom.transport import RequestHandler, ThreadedAssociationServer

from app.archive.access import allowed_services
from app.archive.archive import Archive
from app.dicom.encoding import IMPLEMENTATION_CLASS_UID, IMPLEMENTATION_VERSION_NAME
from app.dimse.negotiation import offer_contexts
from app.dimse.storing import StoringProvider
from app.dimse.transport import IDLE_SECONDS, PDU_BYTES, quicken

log = logging.getLogger(__name__)

MOST_ASSOCIATIONS = 128
_FIRST_BYTE_SECONDS = 30
_ASSOCIATE_RQ = b"\x01"

# pynetdicom would log identifiers, and these hold patients' names.
_config.LOG_HANDLER_LEVEL = "none"
_config.LOG_REQUEST_IDENTIFIERS = _config.LOG_RESPONSE_IDENTIFIERS = False


class Listener(ThreadedAssociationServer):
    """Serves on a socket that is bound already, so that the port outlives a restart of this process."""

    daemon_threads = True

    def __init__(self, archive: Archive, listening: socket.socket) -> None:
        self.archive, self._listening = archive, listening
        entity = AE(archive.settings.ae_title)
        entity.implementation_class_uid = IMPLEMENTATION_CLASS_UID
        entity.implementation_version_name = IMPLEMENTATION_VERSION_NAME
        entity.maximum_associations, entity.maximum_pdu_size = MOST_ASSOCIATIONS, PDU_BYTES
        entity.network_timeout = IDLE_SECONDS
        handlers = [(evt.EVT_REQUESTED, self._admit)]
        super().__init__(entity, listening.getsockname(), entity.ae_title, [], None, handlers, _Connection)  # type: ignore[arg-type]
        entity._servers.append(self)

    def server_bind(self) -> None:
        assert self.socket
        self.socket.close()
        self.socket = self._listening

    def server_activate(self) -> None:
        pass

    def server_close(self) -> None:
        self._listening.close()  # With no shutdown(), which would end the socket for its other holders too.

    def stop(self, grace_seconds: float) -> None:
        """Take no new association, give the open ones a while to end, then abort them."""
        self.shutdown()
        deadline = time.monotonic() + grace_seconds
        while self.active_associations and time.monotonic() < deadline:
            time.sleep(0.05)
        for association in self.active_associations:
            association.abort()

    def _admit(self, event: evt.Event) -> None:
        association = event.assoc
        calling, address = association.requestor.primitive.calling_ae_title, association.requestor.address  # type: ignore[union-attr]
        services = allowed_services(self.archive.settings, calling, address)
        if services is None:
            log.warning(
                "Refused %r at %s: it is not among the peers, and accept_unknown_senders is off.", calling, address
            )
            association.acse.send_reject(0x01, 0x01, 0x03)  # PS3.8 table 9-21: calling AE title not recognised
            association.kill()
            return
        offer_contexts(association, services)
        assert isinstance(association.dimse, StoringProvider)
        association.dimse.may_store = "store" in services


class _Connection(RequestHandler):
    server: Listener

    def handle(self) -> None:
        if not self._speaks_dicom():
            self.request.close()
            return
        association = self._create_association()
        provider = association.dimse = StoringProvider(association, self.server.archive)
        quicken(association)
        try:
            association.start()
            association.join()
            association.dul.kill_dul()
            association.dul.join()
        finally:
            provider.discard()
            self.request.close()

    def _speaks_dicom(self) -> bool:
        """Health checks and stray HTTP never get as far as holding an association."""
        try:
            self.request.settimeout(_FIRST_BYTE_SECONDS)
            return self.request.recv(1, socket.MSG_PEEK) == _ASSOCIATE_RQ
        except OSError:
            return False
