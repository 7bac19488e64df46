import socket
import threading

import pytest
from pynetdicom import sop_class

from slicevault.archive.access import outgoing_associations, peer_list
from slicevault.archive.audit_log import Actor
from slicevault.dicom.network.link import AssociationError
from slicevault.settings import Peer
from tests.dimse.clients import entity
from tests.support.tools import free_port


def at(port):
    return Peer(ae_title="PACS", host="127.0.0.1", port=port)


def test_echo_reaches_a_peer_and_releases(archive, receiver):
    assert outgoing_associations.echo(archive, at(receiver.port)) > 0


def test_echo_says_why_a_peer_cannot_be_reached(archive):
    with pytest.raises(AssociationError, match="no port"):
        outgoing_associations.echo(archive, at(None))
    with pytest.raises(AssociationError, match="connection refused"):
        outgoing_associations.echo(archive, at(free_port()))


def test_echo_says_when_the_title_is_wrong(archive):
    strict = entity("OTHER")
    strict.require_called_aet = True
    strict.add_supported_context(sop_class.Verification)
    server = strict.start_server(("127.0.0.1", 0), block=False)
    try:
        with pytest.raises(AssociationError, match="called AE title not recognised"):
            outgoing_associations.echo(archive, at(server.server_address[1]))
    finally:
        server.shutdown()


def test_echo_says_when_the_port_speaks_something_else(archive):
    def answer_in_http():
        with listening.accept()[0] as connection:
            connection.recv(1 << 16)
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listening:
        threading.Thread(target=answer_in_http).start()
        with pytest.raises(AssociationError, match="does not answer in DICOM"):
            outgoing_associations.echo(archive, at(listening.getsockname()[1]))


def test_echo_says_when_the_peer_stays_silent(archive, monkeypatch):
    monkeypatch.setattr(outgoing_associations, "CONNECT_SECONDS", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as listening, pytest.raises(AssociationError, match="in time"):
        outgoing_associations.echo(archive, at(listening.getsockname()[1]))


def test_echo_says_when_the_peer_does_not_offer_it(archive):
    other = entity("PACS")
    other.add_supported_context(sop_class.CTImageStorage)
    server = other.start_server(("127.0.0.1", 0), block=False)
    try:
        with pytest.raises(AssociationError, match="does not offer C-ECHO"):
            outgoing_associations.echo(archive, at(server.server_address[1]))
    finally:
        server.shutdown()


def test_a_peer_that_the_admin_adds_is_a_destination(archive):
    assert outgoing_associations.destination(archive, "PACS") is None
    peer_list.add_peer(archive, Actor("admin"), at(104))
    assert outgoing_associations.destination(archive, "PACS") == at(104)
