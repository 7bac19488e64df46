"""A-ASSOCIATE PDUs as devices write them, in both directions. DCMTK is the measure of what has to be taken."""

import contextlib
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from slicevault.archive.access import outgoing_associations
from slicevault.dicom.network.commands import NO_DATA_SET, VERIFICATION, decode_command, encode_command
from slicevault.dicom.network.link import AssociationError
from slicevault.settings import Peer
from tests.dimse.clients import IMPLICIT, exchange, pdu
from tests.support.server import wait_for
from tests.support.tools import free_port, is_listening, run_tool, tool

CALL, ANSWER, DATA = 1, 2, 4
ECHO, SECONDS = VERIFICATION.encode(), 60


def item(kind, value):
    return struct.pack(">BxH", kind, len(value)) + value


def counted(value):
    return struct.pack(">H", len(value)) + value


LENGTH, IMPLEMENTATION = item(0x51, struct.pack(">I", 16384)), item(0x52, b"1.2.3")


def opening(kind, version=1, title=b"DEVICE", pad=b"", key=1, in_context=b"", more=b"", user=b"", usual=None, fill=0):
    abstract = item(0x30, ECHO + pad) if kind == CALL else b""
    head = bytes([key, fill, fill if kind == CALL else 0, fill])
    context = item(0x1F + kind, head + abstract + in_context + item(0x40, IMPLICIT.encode() + pad))
    information = item(0x50, (LENGTH + IMPLEMENTATION if usual is None else usual) + user)
    fixed = struct.pack(">H2x", version) + b"ARCHIVE".ljust(16) + title.ljust(16) + bytes([fill]) * 32
    return pdu(kind, fixed + item(0x10, b"1.2.840.10008.3.1.1.1" + pad) + context + more + information)


EITHER_WAY = {
    "unknown sub-item": {"user": item(0x77, b"private")},
    "empty sub-item": {"user": item(0x5F, b"")},
    "version name with NULs": {"user": item(0x55, b"SCANNER\0\0\0")},
    "long version name": {"user": item(0x55, b"A VERSION NAME OF MANY LETTERS")},
    "version name in Latin-1": {"user": item(0x55, "RÖNTGEN\\1".encode("latin-1"))},
    "empty version name": {"user": item(0x55, b"")},
    "no implementation": {"usual": LENGTH},
    "empty implementation": {"usual": LENGTH + item(0x52, b"")},
    "garbled implementation": {"usual": LENGTH + item(0x52, b"\xff\xfe")},
    "no maximum length": {"usual": IMPLEMENTATION},
    "short window of operations": {"user": item(0x53, b"\0\1")},
    "short common negotiation": {"user": item(0x57, b"\0")},
    "empty extended negotiation": {"user": item(0x56, counted(ECHO))},
    "unknown item": {"more": item(0x60, b"private")},
    "unknown item in a context": {"in_context": item(0x41, b"private")},
    "UIDs with NULs": {"pad": b"\0\0\0"},
    "UIDs with what was behind them": {"pad": b"\0\xcd\xcd"},
    "more versions of the protocol": {"version": 3},
    "reserved bytes in use": {"fill": 0xFF},
}
CALLS = EITHER_WAY | {
    "role of 255": {"user": item(0x54, counted(ECHO) + b"\xff\0")},
    "unknown kind of identity": {"user": item(0x58, b"\x09\0" + counted(b"name") + counted(b""))},
    "even context id": {"more": item(0x20, b"\2\0\0\0" + item(0x30, ECHO) + item(0x40, IMPLICIT.encode()))},
    "context with no abstract syntax": {"more": item(0x20, b"\3\0\0\0" + item(0x40, IMPLICIT.encode()))},
}
ANSWERS = EITHER_WAY | {"identity that was not asked for": {"user": item(0x59, counted(b""))}}
# DCMTK gives up on these, though the rest of the association is sound.
OTHER_CALLS = {
    "UIDs with a space": {"pad": b" "},
    "neither role": {"user": item(0x54, counted(ECHO) + b"\0\0")},
    "context with no transfer syntax": {"more": item(0x20, b"\3\0\0\0" + item(0x30, ECHO))},
    "UID that is too long": {"more": item(0x20, b"\3\0\0\0" + item(0x30, b"1" * 65) + item(0x40, b"1.2"))},
    "only an even context id": {"key": 2},
}
OTHER_ANSWERS = {
    "UIDs with a space": {"pad": b" "},
    "refusal with junk": {"more": item(0x21, b"\3\0\3\0\x40\0\xff\xff")},
    "unknown result": {"more": item(0x21, b"\3\0\x09\0")},
}


def read_pdu(file):
    head = file.read(6)
    return (head[0], file.read(int.from_bytes(head[2:], "big"))) if head else (None, b"")


def message(key, **command):
    encoded = encode_command({"AffectedSOPClassUID": VERIFICATION, "CommandDataSetType": NO_DATA_SET, **command})
    return pdu(DATA, struct.pack(">IBB", len(encoded) + 2, key, 3) + encoded)


def echo_status(port, **oddity):
    with socket.create_connection(("127.0.0.1", port), SECONDS) as connection, connection.makefile("rb") as file:
        connection.sendall(opening(CALL, **oddity))
        assert read_pdu(file)[0] == ANSWER
        connection.sendall(message(oddity.get("key", 1), CommandField=0x0030, MessageID=1))
        status = decode_command(read_pdu(file)[1][6:]).get("Status")
        connection.sendall(pdu(5, bytes(4)))
        read_pdu(file)
        return status


@contextlib.contextmanager
def device(answer):
    """Answers one call with these bytes, and then its echoes. Yields its port, and the echoes that it got."""

    def serve():
        connection, _ = listening.accept()
        with connection, connection.makefile("rb") as file, contextlib.suppress(ConnectionError):
            read_pdu(file)
            connection.sendall(answer)
            while (received := read_pdu(file))[0] == DATA:
                echoes.append(decode_command(received[1][6:])["MessageID"])
                connection.sendall(message(1, CommandField=0x8030, MessageIDBeingRespondedTo=echoes[-1], Status=0))
            connection.sendall(pdu(6, bytes(4)))

    echoes = []
    with socket.create_server(("127.0.0.1", 0)) as listening, ThreadPoolExecutor(1) as pool:
        listening.settimeout(SECONDS)
        pool.submit(serve)
        yield SimpleNamespace(port=listening.getsockname()[1], echoes=echoes)


def echo_to(archive, port):
    outgoing_associations.echo(archive, Peer(ae_title="DEVICE", host="127.0.0.1", port=port))


@pytest.fixture(scope="module")
def storescp(tmp_path_factory):
    port = free_port()
    command = [tool("storescp"), "-q", "-od", tmp_path_factory.mktemp("storescp"), str(port)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: is_listening(port), "storescp")
            yield port
        finally:
            process.kill()


@pytest.mark.parametrize("name", CALLS | OTHER_CALLS)
def test_an_odd_call_is_served(site, name):
    assert echo_status(site.dicom_port, **(CALLS | OTHER_CALLS)[name]) == 0


@pytest.mark.parametrize("name", CALLS)
def test_dcmtk_serves_that_call_too(storescp, name):
    assert echo_status(storescp, **CALLS[name]) == 0


@pytest.mark.parametrize("name", ANSWERS | OTHER_ANSWERS)
def test_an_odd_answer_is_taken(archive, name):
    with device(opening(ANSWER, **(ANSWERS | OTHER_ANSWERS)[name])) as called:
        echo_to(archive, called.port)
    assert called.echoes == [1]


@pytest.mark.parametrize("name", ANSWERS)
def test_dcmtk_takes_that_answer_too(name):
    with device(opening(ANSWER, **ANSWERS[name])) as called:
        run_tool("echoscu", "127.0.0.1", called.port)
    assert called.echoes == [1]


@pytest.mark.parametrize(
    ("codes", "cause"),
    [((1, 1, 7), "called AE title not recognised"), ((0, 1, 0), "reason 0 from source 1"), ((1, 9, 9), "reason 9")],
)
def test_a_rejection_is_told_as_one_whatever_its_codes(archive, codes, cause):
    rejected = pytest.raises(AssociationError, match=f"rejected the association: {cause}")
    with device(pdu(3, bytes([0, *codes]))) as called, rejected:
        echo_to(archive, called.port)


def test_a_title_ends_at_its_nul(local):
    find = item(0x20, b"\3\0\0\0" + item(0x30, b"1.2.840.10008.5.1.4.1.2.2.1") + item(0x40, IMPLICIT.encode()))
    answer = exchange(local, opening(CALL, title=b"VIEWER\0\xcd\xcd", more=find) + pdu(5, bytes(4)))
    assert item(0x21, b"\3\0\0\0" + item(0x40, IMPLICIT.encode())) in answer


@pytest.mark.parametrize(
    ("oddity", "reply", "cause"),
    [
        ({"user": b"\x55\0\xff\xff"}, pdu(7, bytes(4)), "the peer sent a malformed PDU"),
        ({"version": 2}, pdu(3, bytes([0, 1, 2, 2])), "the peer does not have version 1"),
    ],
)
def test_the_log_names_a_caller_whose_call_cannot_be_taken(local, caplog, oddity, reply, cause):
    assert exchange(local, opening(CALL, **oddity)) == reply
    wait_for(lambda: "ended early" in caplog.text, "the log line")
    assert f"'DEVICE' at 127.0.0.1 ended early: {cause}" in caplog.text
