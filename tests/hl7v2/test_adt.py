"""The ADT feed, over a real socket. python-hl7's client does the framing."""

import contextlib
import random
import socket
import threading
from types import SimpleNamespace

import hl7
import pytest
from hl7.client import MLLPClient

from slicevault.catalog import tables
from slicevault.hl7v2 import listener
from tests.support.archives import found_by, rows, store
from tests.support.objects import instance


@pytest.fixture
def start(open_archive):
    started = []

    def start_(**settings):
        archive = open_archive(**settings)
        started.append(server := listener.Hl7Listener(archive, socket.create_server(("127.0.0.1", 0))))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        store(archive, instance(PatientID="T1", PatientName="Unknown", PatientSex="M", PatientBirthDate="19000101"))
        return SimpleNamespace(archive=archive, address=server.server_address)

    yield start_
    for server in started:
        server.shutdown()
        server.server_close()


@pytest.fixture
def feed(start):
    return start()


def message(event, pid, mrg=None, character_set=""):
    header = f"MSH|^~\\&|HIS|GENERAL|PACS|GENERAL|20260101||ADT^{event}|ID42|P|2.5||||||{character_set}"
    return "\r".join([header, f"EVN|{event}", f"PID|||{pid}", *([f"MRG|{mrg}"] if mrg is not None else [])])


def send(feed, content, encoding="utf-8"):
    """The acknowledgement's code, and its text."""
    with MLLPClient(*feed.address) as client:
        reply = hl7.parse(
            client.send_message(content if isinstance(content, bytes) else content.encode(encoding))[1:-2].decode(
                "latin-1"
            )
        )
    assert reply["MSA.F2"] in ("ID42", "")
    return reply["MSA.F1"], reply["MSA.F3"]


def patients(feed):
    keywords = ("PatientID", "IssuerOfPatientID", "PatientName", "PatientBirthDate", "PatientSex")
    return sorted("|".join(each[keyword] for keyword in keywords) for each in found_by(feed.archive))


@pytest.mark.parametrize(
    ("pid", "expected"),
    [
        ("T1||Doe^John^Q^Jr^Dr||197001311230|F", "T1||Doe^John^Q^Dr^Jr|19700131|F"),
        ("T1^^^HOSP&1.2&ISO^MR||Doe^John", "T1||Doe^John|19000101|M"),
        ('T1||||""|""', "T1||Unknown||"),
        ("T1||||1970|U", "T1||Unknown|19000101|M"),
        ("T1||Alias^A^^^^^A~Smith \\T\\ Sons^B^^^^^L", "T1||Smith & Sons^B|19000101|M"),
        ("T1||山田^太郎^^^^^L^I~Yamada^Tarou^^^^^L^A", "T1||Yamada^Tarou=山田^太郎|19000101|M"),
        ("NOBODY||Doe^John", "T1||Unknown|19000101|M"),
    ],
)
@pytest.mark.parametrize("event", ["A08", "A31"])
def test_an_update_changes_the_fields_that_it_has(feed, event, pid, expected):
    for _ in range(2):
        assert send(feed, message(event, pid))[0] == "AA"
    assert (patients(feed), len(rows(feed.archive, tables.decisions)) <= 1) == ([expected], True)


@pytest.mark.parametrize(
    ("character_set", "encoding", "name"),
    [
        ("8859/1", "latin-1", "Müller"),
        ("8859/5", "iso8859-5", "Иванов"),
        ("UNICODE UTF-8", "utf-8", "王"),
        ("", "cp1252", "Šimek"),
        ("~ISO IR87", "iso2022_jp", "日本"),
    ],
)
def test_the_character_set_is_honoured(feed, character_set, encoding, name):
    assert send(feed, message("A08", f"T1||{name}", None, character_set).replace("\r", "\r\n"), encoding)[0] == "AA"
    assert patients(feed) == [f"T1||{name}|19000101|M"]


def test_the_assigning_authority_is_honoured(feed):
    for issuer in ("NORTH", "SOUTH"):
        store(feed.archive, instance(PatientID="7", IssuerOfPatientID=issuer, PatientName="Old"))
    codes = [
        send(feed, message("A08", f"{pid}||New"))[0]
        for pid in ("7^^^EAST", "7", "9^^^EAST~7^^^NORTH", "9^^^EAST~T1^^^SSN")
    ]
    assert (codes, patients(feed)) == (
        ["AA", "AE", "AA", "AA"],
        ["7|NORTH|New||", "7|SOUTH|Old||", "T1||Unknown|19000101|M"],
    )


@pytest.mark.parametrize("event", ["A40", "A47"])
@pytest.mark.parametrize("is_known", [False, True])
def test_a_merge_or_a_change_of_id_moves_the_studies_and_can_be_repeated(feed, event, is_known):
    if is_known:
        store(
            feed.archive, instance(PatientID="R7", PatientName="Doe^Jon", PatientBirthDate="19000101", PatientSex="M")
        )
    for _ in range(2):
        assert send(feed, message(event, "R7^^^HOSP||Doe^John", "T1^^^HOSP"))[0] == "AA"
    assert patients(feed) == ["R7||Doe^John|19000101|M"] * (1 + is_known)
    assert {row.actor for row in rows(feed.archive, tables.audit)} == {"HL7 HIS"}


@pytest.mark.parametrize(
    ("content", "code", "cause"),
    [
        (b"Hello", "AR", "not an HL7"),
        (b"MSH|", "AR", "not an HL7"),
        (b"MSH|^~\\&", "AR", "Only ADT"),
        (message("A01", "T1||Doe"), "AR", "Only ADT"),
        (message("A08", "T1||Doe", None, "EBCDIC"), "AR", "character set"),
        (message("A08", "T1||Doe", None, "UNICODE UTF-8").encode() + b"\xff", "AE", "character set"),
        (message("A08", "||Doe"), "AE", "PID-3"),
        (message("A08", "T1||Doe||19701332"), "AE", "PatientBirthDate"),
        (message("A08", "T1||" + "Doe" * 30), "AE", "PatientName"),
        (message("A40", "R7||Doe"), "AE", "MRG"),
        (message("A40", "R7||Doe", ""), "AE", "MRG-1"),
    ],
    ids=range(11),
)
def test_a_bad_message_gets_its_cause_and_changes_nothing(feed, caplog, content, code, cause):
    answer, text = send(feed, content)
    assert (answer, cause in text, patients(feed)) == (code, True, ["T1||Unknown|19000101|M"]), text
    assert "Doe" not in caplog.text


def test_no_mutated_message_goes_unanswered(feed):
    rng, good = random.Random(0), message("A40", "R7^^^H~8||Doe^J\\S\\^^^^^L||19700131|F", "T1").encode()
    for _ in range(200):
        content = bytearray(good)
        for _ in range(rng.randint(1, 4)):
            content[rng.randrange(len(content))] = rng.choice(b'|^~\\&\r\0\xff"A.')
        with MLLPClient(*feed.address) as client:
            assert b"MSA" in client.send_message(bytes(content[: rng.choice([None, rng.randrange(1, len(content))])]))


def test_what_is_not_durable_is_not_acknowledged(feed, monkeypatch):
    def fail(*_):
        raise OSError("The disk is gone.")

    with monkeypatch.context() as patch:
        patch.setattr(feed.archive.store, "put", fail)
        assert send(feed, message("A08", "T1||Doe"))[0] == "AR"
    assert patients(feed) == ["T1||Unknown|19000101|M"]


def test_two_messages_in_one_packet_get_two_answers_and_silence_ends_the_connection(feed, monkeypatch):
    monkeypatch.setattr(listener, "IDLE_SECONDS", 1)
    with socket.create_connection(feed.address) as connection:
        connection.sendall(b"\x0b%b\x1c\r" % message("A08", "T1||Doe").encode() * 2)
        assert connection.makefile("rb").read().count(b"MSA|AA|ID42") == 2


def test_a_message_past_the_limit_is_refused(feed, monkeypatch):
    monkeypatch.setattr(listener, "MOST_MESSAGE_BYTES", 50)
    assert send(feed, message("A08", "T1||Doe")) == ("AR", "It is past the limit of 50 bytes.")


@pytest.mark.parametrize(("senders", "is_heard"), [("192.0.2.0/24", False), ("192.0.2.7, 127.0.0.0/8", True)])
def test_only_the_listed_senders_are_heard(start, senders, is_heard):
    feed = start(hl7_senders=senders)
    with contextlib.suppress(ConnectionError), MLLPClient(*feed.address) as client:
        client.send_message(message("A08", "T1||Doe"))
    assert ("Doe" in patients(feed)[0]) == is_heard
