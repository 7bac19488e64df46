import socket
import ssl
from types import SimpleNamespace

import pytest
import trustme
from pynetdicom import sop_class

from tests.dimse.clients import MOVE, Receiver, associate, dcmtk, peer, storescu, study_of, wire_bytes
from tests.support.objects import series
from tests.support.server import Server, wait_for

pytestmark = pytest.mark.slow


def context(purpose, trusted, identity=None):
    made = ssl.SSLContext(purpose)
    made.verify_mode = ssl.CERT_REQUIRED
    trusted.configure_trust(made)
    if identity:
        identity.configure_cert(made)
    return made


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """An archive that wants client certificates, a peer from its CA, and one from another."""
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    identity = authority.issue_cert("127.0.0.1")
    files = {"tls_client_ca": authority.cert_pem, "tls_certificate": identity.cert_chain_pems[0]}
    files["tls_key"] = identity.private_key_pem
    for name, blob in files.items():
        blob.write_to_path(folder / name)
    viewer = Receiver(tls=context(ssl.PROTOCOL_TLS_SERVER, authority, identity))
    impostor = Receiver(tls=context(ssl.PROTOCOL_TLS_SERVER, authority, trustme.CA().issue_cert("127.0.0.1")))
    config = peer("VIEWER", ["retrieve"], viewer.port, tls=True) + peer("IMPOSTOR", [], impostor.port, tls=True)
    server = Server(folder, config, dicom_tls=True, **{name: folder / name for name in files})
    yield SimpleNamespace(
        server=server.start(),
        viewer=viewer,
        impostor=impostor,
        authority=authority,
        tls_args=(context(ssl.PROTOCOL_TLS_CLIENT, authority, identity), "127.0.0.1"),
        options=("+tls", folder / "tls_key", folder / "tls_certificate", "+cf", folder / "tls_client_ca"),
    )
    server.stop()
    viewer.close()
    impostor.close()
    assert "Traceback" not in server.log


def test_images_come_and_go_over_tls_but_not_to_an_impostor(secure, tmp_path):
    images = series()
    storescu(secure.server, tmp_path, images, *secure.options)
    with associate(secure.server, MOVE, tls_args=secure.tls_args) as association:
        *_, (moved, _) = association.send_c_move(study_of(images[0]), "VIEWER", MOVE)
        *_, (refused, _) = association.send_c_move(study_of(images[0]), "IMPOSTOR", MOVE)
    assert moved.Status == 0
    assert [secure.viewer.objects[each.SOPInstanceUID].data for each in images] == list(map(wire_bytes, images))
    assert (refused.Status, secure.impostor.objects) == (0xA702, {})
    assert "TLS failed" in refused.ErrorComment


@pytest.mark.parametrize(
    ("identity", "cause"),
    [(None, "did not return a certificate"), (trustme.CA().issue_cert("127.0.0.1"), "unable to get local issuer")],
)
def test_a_caller_needs_a_certificate_from_the_ca(secure, identity, cause):
    tls_args = (context(ssl.PROTOCOL_TLS_CLIENT, secure.authority, identity), "127.0.0.1")
    with associate(secure.server, sop_class.Verification, tls_args=tls_args) as association:
        assert not association.is_established
    wait_for(lambda: cause in secure.server.log, "the log line")


def test_a_caller_without_tls_is_rejected(secure):
    assert dcmtk("echoscu", secure.server, check=False).returncode != 0
    assert "it does not use TLS" in secure.server.log


def test_a_stalled_handshake_holds_up_nobody(secure):
    with socket.create_connection(("127.0.0.1", secure.server.dicom_port)) as stalled:
        stalled.sendall(b"\x16\x03\x01")
        dcmtk("echoscu", secure.server, *secure.options)
        stalled.setblocking(False)
        with pytest.raises(BlockingIOError):  # It is still open, so the echo did not wait for its end.
            stalled.recv(1)
