import contextlib
import ipaddress
import socket

import pytest
from pydicom import uid
from pynetdicom import build_context, build_role, sop_class
from pynetdicom.pdu import A_ASSOCIATE_RQ
from pynetdicom.pdu_primitives import A_ASSOCIATE, MaximumLengthNotification

from slicevault.archive.access import peer_list
from slicevault.dimse.listener import MOST_ASSOCIATIONS, MOST_OPENING, OPENING_SECONDS
from tests.codecs.volumes import phantom
from tests.dimse.clients import (
    COMMIT,
    EXPLICIT,
    FIND,
    GET,
    IMPLICIT,
    MOVE,
    PATIENCE_SECONDS,
    associate,
    dcmtk,
    entity,
    exchange,
    pdu,
    store_pdus,
)
from tests.support.compressed import compressed
from tests.support.objects import image, write_files
from tests.support.server import resource_path, wait_for

CT = uid.CTImageStorage
ACCEPTED, REJECTED, RELEASE, ABORT = b"\2", b"\3", pdu(5, bytes(4)), pdu(7, bytes(4))
PROVIDER_ABORT = pdu(7, bytes([0, 0, 2, 0]))  # PS3.8 table 9-10, AA-8: for a bad PDU on an open association


def call(context_name="1.2.840.10008.3.1.1.1"):
    """An A-ASSOCIATE-RQ for C-ECHO."""
    request, context, length = A_ASSOCIATE(), build_context(sop_class.Verification), MaximumLengthNotification()
    request.application_context_name, context.context_id = context_name, 1
    request.calling_ae_title, request.called_ae_title = "MODALITY", "SLICEVAULT"
    request.presentation_context_definition_list, request.user_information = [context], [length]
    return A_ASSOCIATE_RQ(request).encode()


def accepted(site, *contexts, **options):
    with associate(site, *contexts, **options) as association:
        return {context.abstract_syntax: context.transfer_syntax[0] for context in association.accepted_contexts}


def test_echo_is_answered_whatever_title_is_called(site):
    dcmtk("echoscu", site, title="STRANGER")
    assert exchange(site, call().replace(b"SLICEVAULT", b"OTHER     ") + RELEASE)[:1] == ACCEPTED


@pytest.mark.parametrize("title", [b"CT1" + bytes(13), b" " * 16, "RÖNTGEN".encode("latin-1").ljust(16)])
def test_titles_as_devices_write_them_are_taken(site, title):
    answer = exchange(site, call()[:26] + title + call()[42:] + RELEASE)
    assert answer[:1] == ACCEPTED
    assert answer[26:42] == title


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("STRANGER", {CT}),
        ("ONLY_STORE", {CT}),
        ("ONLY_FIND", {FIND}),
        ("ONLY_RETRIEVE", {MOVE, GET}),
        ("ONLY_COMMIT", {COMMIT}),
        ("VIEWER", {CT, FIND, MOVE, GET, COMMIT}),
    ],
)
def test_each_service_is_allowed_per_peer(site, title, expected):
    echo, worklist = sop_class.Verification, sop_class.ModalityWorklistInformationFind
    assert set(accepted(site, echo, worklist, CT, FIND, MOVE, GET, COMMIT, title=title)) == {echo, *expected}


def test_the_log_says_which_service_a_caller_lacks(site):
    assert not accepted(site, FIND, title="NOSY")
    assert "'NOSY' at 127.0.0.1 asked for what it is not allowed: find." in site.log
    refused = {each["ae_title"]: each["services"] for each in site.http.get("/api/v1/refused-senders").json()}
    assert refused["NOSY"] == ["find"]


def test_a_title_from_another_address_is_not_that_peer(site):
    assert set(accepted(site, CT, FIND, title="VIEWER", bind_address=("127.0.0.2", 0))) == {CT}


def test_a_context_for_receiving_does_not_let_a_peer_store(site):
    dataset, roles = image(), [build_role(CT, scu_role=True, scp_role=True)]
    with associate(site, (CT, EXPLICIT), title="ONLY_RETRIEVE", ext_neg=roles) as association:
        assert not association.accepted_contexts[0].as_scu
        association.dul.socket.send(b"".join(store_pdus(association, dataset)))
        wait_for(lambda: "'ONLY_RETRIEVE' at 127.0.0.1 failed with 0211" in site.log, "the refusal")
    assert site.http.get(resource_path(dataset.StudyInstanceUID)).status_code == 404


@pytest.mark.parametrize(
    ("proposed", "expected"),
    [
        ([uid.JPEGBaseline8Bit, uid.JPEG2000, IMPLICIT], IMPLICIT),
        ([uid.JPEGLSNearLossless, uid.JPEGLSLossless, EXPLICIT], uid.JPEGLSLossless),
        (["1.2.3.4.5", EXPLICIT], EXPLICIT),
        ([uid.ExplicitVRBigEndian, IMPLICIT, EXPLICIT], EXPLICIT),
        ([uid.JPEGBaseline8Bit], uid.JPEGBaseline8Bit),
    ],
)
def test_a_syntax_that_may_be_lossy_is_never_preferred(site, proposed, expected):
    assert accepted(site, (CT, proposed)) == {CT: expected}


@pytest.mark.parametrize(
    ("title", "proposed", "expected"),
    [
        *(("STRANGER", [video, IMPLICIT], video) for video in uid.MPEGTransferSyntaxes),
        ("STRANGER", ["1.2.3.4.5", uid.MPEG4HP41, uid.MPEG2MPML, EXPLICIT], uid.MPEG4HP41),
        ("STRANGER", [uid.JPEGBaseline8Bit, uid.MPEG4HP41, IMPLICIT], IMPLICIT),
        ("STRANGER", [EXPLICIT, uid.MPEG4HP41], EXPLICIT),
        ("LOSSY", [uid.JPEGBaseline8Bit, uid.JPEGLosslessSV1, IMPLICIT], uid.JPEGBaseline8Bit),
        ("LOSSY", [uid.JPEG2000, EXPLICIT], uid.JPEG2000),
        ("LOSSY", [IMPLICIT, uid.JPEGBaseline8Bit, EXPLICIT], EXPLICIT),
        ("LOSSY", ["1.2.840.10008.1.2.4.94", IMPLICIT], IMPLICIT),  # JPIP has only a link to its pixels.
    ],
)
def test_video_is_taken_as_offered_and_lossy_stills_from_a_peer_that_may(site, title, proposed, expected):
    assert accepted(site, (CT, proposed), title=title) == {CT: expected}


@pytest.mark.parametrize(
    ("title", "option", "syntax"), [("STRANGER", "-xn", uid.MPEG4HP41), ("LOSSY", "-xy", uid.JPEGBaseline8Bit)]
)
def test_dcmtk_stores_what_it_cannot_convert_through_one_combined_context(site, tmp_path, title, option, syntax):
    source = compressed(phantom((1, 16, 16)), syntax, lambda _: b"not to be decoded!")
    dcmtk("storescu", site, option, "+C", "-R", files=write_files(tmp_path, [source]), title=title)
    [kept] = site.retrieve(source.StudyInstanceUID)
    assert syntax.encode() in kept
    assert b"not to be decoded!" in kept


def test_health_checks_and_http_are_dropped_quietly_and_hold_no_slot(site):
    before = site.log
    with contextlib.ExitStack() as silent:
        for _ in range(MOST_ASSOCIATIONS + 10):
            socket.create_connection(("127.0.0.1", site.dicom_port)).close()
            silent.enter_context(socket.create_connection(("127.0.0.1", site.dicom_port)))
        assert exchange(site, b"GET / HTTP/1.1\r\nHost: archive\r\n\r\n") == b""
        dcmtk("echoscu", site)
    assert "listener" not in site.log.removeprefix(before)


def test_past_the_limit_of_silent_connections_the_oldest_makes_way(site):
    address = ("127.0.0.1", site.dicom_port)
    with contextlib.ExitStack() as held, associate(site, sop_class.Verification) as earlier:
        oldest = held.enter_context(socket.create_connection(address, OPENING_SECONDS / 2))
        assert earlier.send_c_echo().Status == 0
        for _ in range(MOST_OPENING + 10):
            newest = held.enter_context(socket.create_connection(address, PATIENCE_SECONDS))
        assert oldest.recv(1) == b""
        newest.sendall(call())
        assert newest.recv(1) == ACCEPTED
        assert earlier.send_c_echo().Status == 0


def test_past_the_limit_of_associations_a_caller_is_told_to_try_again(site):
    with contextlib.ExitStack() as held:
        for _ in range(MOST_ASSOCIATIONS):
            connection = held.enter_context(socket.create_connection(("127.0.0.1", site.dicom_port)))
            connection.sendall(call())
            connection.recv(1)
        assert exchange(site, call()) == pdu(3, bytes([0, 2, 3, 2]))
    wait_for(lambda: exchange(site, call() + RELEASE)[:1] == ACCEPTED, "a free slot")


def test_another_application_context_is_rejected(site):
    assert exchange(site, call("1.2.3")) == pdu(3, bytes([0, 1, 1, 2]))


@pytest.mark.parametrize(
    ("sent", "abort"),
    [
        (b"\1\0\xff\xff\xff\xff", ABORT),
        (pdu(1, b"\xff" * 200), ABORT),
        (pdu(1, call()[6:-2]), ABORT),
        (call() + pdu(9, b""), PROVIDER_ABORT),
        (call() + call(), PROVIDER_ABORT),
        (call() + pdu(4, b"\0\0\1\0\1\3"), PROVIDER_ABORT),
        (call() + pdu(4, b"\0\0\0\4\1\2ab"), ABORT),
        (call() + pdu(4, b"\0\0\0\4\1\3ab"), ABORT),
        (call() + b"\4\0\xff\xff\xff\xff\xff\xff\xff\xf0\1\3", PROVIDER_ABORT),
    ],
    ids=[
        "huge call",
        "garbled call",
        "item cut short",
        "unknown PDU",
        "second call",
        "long fragment",
        "data first",
        "junk",
        "huge command",
    ],
)
def test_a_broken_peer_is_aborted(site, sent, abort):
    assert exchange(site, sent).endswith(abort)
    assert "Traceback" not in site.log


def test_a_stranger_on_another_machine_is_rejected_and_listed(local, monkeypatch):
    monkeypatch.setattr(ipaddress.IPv4Address, "is_loopback", False)
    stranger = entity("STRANGER")
    stranger.add_requested_context(uid.CTImageStorage)
    association = stranger.associate("127.0.0.1", local.dicom_port)
    association.release()
    assert association.is_rejected
    assert [each["ae_title"] for each in peer_list.refused(local.archive)] == ["STRANGER"]
