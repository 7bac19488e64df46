import random

import pytest

from slicevault.web.multipart import MOST_HEADER_BYTES, Mark, MultipartError, MultipartReader, multipart_chunks

PARTS = [b"one\r\n--BOUND\r\n--BOUNDARYx --BOUNDARY\r\n", b"", b"\r\n\r\nthree\r"]
BODY = (
    b"preamble\r\n--BOUNDARY\r\nContent-Type: application/dicom\r\n\r\n%b"
    b"\r\n--BOUNDARY \t\r\nA: b\r\nC: d\r\n\r\n%b"
    b"\r\n--BOUNDARY\r\n\r\n%b"
    b"\r\n--BOUNDARY--\r\nepilogue"
) % tuple(PARTS)


def read(*pieces):
    """The whole parts, and then the error if there was one."""
    reader, parts, current = MultipartReader("BOUNDARY"), [], None
    try:
        for event in (event for piece in pieces for event in reader.feed(piece)):
            if event is Mark.PART_STARTS:
                current = b""
            elif event is Mark.PART_ENDS:
                parts.append(current)
                current = None
            else:
                current += event
        reader.finish()
    except MultipartError as error:
        parts.append(str(error))
    return parts


def test_every_split_gives_the_same_parts():
    for at in range(len(BODY) + 1):
        assert read(BODY[:at], BODY[at:]) == PARTS
    assert read(*(bytes([byte]) for byte in BODY)) == PARTS


def test_a_body_that_is_cut_anywhere_gives_only_whole_parts():
    for at in range(BODY.index(b"--\r\nepilogue")):
        parts = [part for part in read(BODY[:at]) if isinstance(part, bytes)]
        assert parts == PARTS[: len(parts)]
    assert read(BODY[: BODY.index(b"three")])[-1] == "The body ends inside a part, which was dropped."


@pytest.mark.usefixtures("memory_cap")
def test_a_mutated_body_reads_the_same_however_it_is_split():
    rng = random.Random(4)
    for _ in range(2000):
        body = bytearray(BODY)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(body))
            body[at : at + rng.randrange(4)] = rng.choice([b"", b"\r\n", b"--", b"\r\n--BOUNDARY", b"\0"])
        first, second = sorted(rng.randrange(len(body)) for _ in range(2))
        assert read(body[:first], body[first:second], body[second:]) == read(body), body


@pytest.mark.parametrize("end", [b"--", b"--\r\n", b"\r\n"])
@pytest.mark.parametrize("start", [b"", b"\r\n"])
def test_clients_start_and_end_a_body_in_several_ways(start, end):
    assert read(start + b"--BOUNDARY\r\nA: b\r\n\r\nx\r\n--BOUNDARY" + end) == [b"x"]


@pytest.mark.parametrize(
    "start",
    [
        b"--BOUNDARY\r\nContent-Type: application/dicom;\r\n transfer-syntax=1.2.840.10008.1.2.1",
        b"--BOUNDARY\r\nContent-Type : application/dicom",
        b"-- a preamble\r\n--BOUNDARY\r\nA: b",
    ],
    ids=["folded header", "space before the colon", "preamble with hyphens"],
)
def test_what_mime_allows_and_python_multipart_refuses_is_read(start):
    assert read(start + b"\r\n\r\nx\r\n--BOUNDARY--") == [b"x"]


def test_endless_headers_are_refused():
    assert "limit" in read(b"--BOUNDARY\r\n", b"x" * MOST_HEADER_BYTES)[0]


def test_what_is_written_reads_back():
    assert read(*multipart_chunks("BOUNDARY", [({"A": "b"}, [part[:2], part[2:]]) for part in PARTS])) == PARTS
