"""Multipart bodies (RFC 2046 section 5.1.1), read and written as streams.

python-multipart is made for forms, and refuses folded headers and some preambles that MIME allows.
"""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto

MOST_HEADER_BYTES = 1 << 14

Part = tuple[Mapping[str, str], Iterable[bytes]]


class MultipartError(ValueError):
    pass


class Mark(Enum):
    PART_STARTS = auto()
    PART_ENDS = auto()


class _State(Enum):
    PREAMBLE = auto()
    HEADERS = auto()
    BODY = auto()
    DONE = auto()


class MultipartReader:
    """Parts' headers are skipped: a DICOM file says for itself what it is."""

    def __init__(self, boundary: str) -> None:
        self._delimiter = b"\r\n--" + boundary.encode("latin-1")
        self._buffer = b"\r\n"  # so that a delimiter at the very start is found
        self._state = _State.PREAMBLE

    def feed(self, data: bytes) -> Iterator[bytes | Mark]:
        """Yields each part as PART_STARTS, its bytes in pieces, and PART_ENDS."""
        buffer, at = self._buffer + data, 0
        while self._state is not _State.DONE:
            if self._state is _State.HEADERS:
                end = buffer.find(b"\r\n\r\n", at, at + MOST_HEADER_BYTES)
                if end < 0:
                    if len(buffer) - at >= MOST_HEADER_BYTES:
                        raise MultipartError(f"A part's headers are past the limit of {MOST_HEADER_BYTES} bytes.")
                    break
                at, self._state = end + 4, _State.BODY
                yield Mark.PART_STARTS
            stop, found = self._next_delimiter(buffer, at)
            if self._state is _State.BODY and stop > at:
                yield buffer[at:stop]
            at = stop
            if not found:
                break
            if self._state is _State.BODY:
                yield Mark.PART_ENDS
            at += len(self._delimiter)
            self._state = _State.DONE if buffer[at : at + 2] == b"--" else _State.HEADERS
        self._buffer = b"" if self._state is _State.DONE else buffer[at:]

    def finish(self) -> None:
        if self._state is _State.PREAMBLE:
            raise MultipartError("The body has no part: its boundary is nowhere in it.")
        # Some clients end with a plain delimiter. The part before it is whole all the same.
        if self._state is _State.BODY or (self._state is _State.HEADERS and self._buffer.strip()):
            raise MultipartError("The body ends inside a part, which was dropped.")

    def _next_delimiter(self, buffer: bytes, at: int) -> tuple[int, bool]:
        """Where the next one starts or, if that is not known yet, how far the buffer surely has none."""
        while (start := buffer.find(self._delimiter, at)) >= 0:
            end = start + len(self._delimiter)
            following = buffer[end : end + 2]
            if len(following) < 2:
                return start, False
            if following in (b"--", b"\r\n") or following[:1] in b" \t":
                return start, True
            at = start + 1
        return max(at, len(buffer) - len(self._delimiter) + 1), False


def new_boundary() -> str:
    """Random for each reply, so that no stored bytes can contain it."""
    return secrets.token_hex(16)


def multipart_chunks(boundary: str, parts: Iterable[Part]) -> Iterator[bytes]:
    """A part's headers go out with its first bytes, so nothing is sent of a part that cannot begin."""
    lead = f"--{boundary}"
    for headers, chunks in parts:
        head = (lead + "".join(f"\r\n{name}: {value}" for name, value in headers.items()) + "\r\n\r\n").encode()
        rest = iter(chunks)
        yield head + next(rest, b"")
        yield from rest
        lead = f"\r\n--{boundary}"
    yield f"{lead}--\r\n".encode()
