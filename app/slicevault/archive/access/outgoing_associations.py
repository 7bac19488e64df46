"""Associations that the archive opens. It calls configured peers, and nobody else."""

import socket
import time
from collections.abc import Collection, Sequence

from slicevault.archive.access import peer_permissions
from slicevault.archive.handle import Archive
from slicevault.dicom.file.header import IMPLICIT_LITTLE
from slicevault.dicom.network.association import Association
from slicevault.dicom.network.commands import SUCCESS, VERIFICATION, Operation
from slicevault.dicom.network.handshake import Proposal, associate, entity
from slicevault.dicom.network.link import AssociationError, cause_of
from slicevault.settings.loading import SettingsError
from slicevault.settings.model import Peer
from slicevault.settings.tls import client_context

CONNECT_SECONDS = 15  # for each step of opening an association, and for an echo
ANSWER_SECONDS = 300


def destination(archive: Archive, ae_title: str) -> Peer | None:
    """The peer with this title, if it has a port to be called on."""
    return next((peer for peer in peer_permissions.peers(archive) if peer.ae_title == ae_title and peer.port), None)


def connect(
    archive: Archive, peer: Peer, proposals: Sequence[Proposal], as_provider: Collection[str] = ()
) -> Association:
    """Raises AssociationError."""
    if peer.port is None:
        raise AssociationError("the peer has no port in the settings")
    try:
        connection = socket.create_connection((peer.host, peer.port), CONNECT_SECONDS)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if peer.tls:
            connection = client_context(archive.settings).wrap_socket(connection, server_hostname=peer.host)
    except OSError as error:
        raise AssociationError(cause_of(error)) from None
    except UnicodeError:
        raise AssociationError("the peer's host is not a valid name") from None
    except SettingsError as error:
        raise AssociationError(str(error).rstrip(".")) from None
    try:
        ours = entity(archive.settings.ae_title, CONNECT_SECONDS)
        association = associate(ours, connection, peer.ae_title, proposals, as_provider)
    except BaseException as error:
        connection.close()
        if isinstance(error, OSError):
            raise AssociationError(cause_of(error)) from None
        raise
    association.set_timeout(ANSWER_SECONDS)
    return association


def echo(archive: Archive, peer: Peer) -> float:
    """The seconds that connecting and a C-ECHO took. Raises AssociationError, whose message is fit for the admin."""
    started = time.monotonic()
    with connect(archive, peer, [(VERIFICATION, [IMPLICIT_LITTLE])]) as association:
        if not association.contexts:
            raise AssociationError("the peer took the call, but does not offer C-ECHO")
        association.set_timeout(CONNECT_SECONDS)
        command = {"CommandField": Operation.C_ECHO, "AffectedSOPClassUID": VERIFICATION}
        association.request(next(iter(association.contexts.values())), command)
        if (status := association.response().status) != SUCCESS:
            raise AssociationError(f"the peer answered with status {status:04X}")
    return time.monotonic() - started
