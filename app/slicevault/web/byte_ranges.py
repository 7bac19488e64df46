"""The Range header."""

import re
from collections.abc import Callable, Iterable

from fastapi import HTTPException, Request, Response

from slicevault.web.streaming import streamed

Reader = Callable[[range], Iterable[bytes]]


def byte_range(request: Request, length: int, tag: str) -> range | None:
    """One range of RFC 9110 section 14.1.2. Any other kind is ignored, as that allows. `tag` is the ETag."""
    given = re.fullmatch(r"(?i)bytes= *([0-9]{0,40})-([0-9]{0,40})", request.headers.get("Range", ""))
    if not given or not any(given.groups()) or request.headers.get("If-Range", tag) != tag:
        return None
    first, last = given.groups()
    span = (
        range(length)[int(first) : int(last) + 1 if last else None] if first else range(length)[-int(last) or length :]
    )
    if not span:
        raise HTTPException(416, f"The value has {length} bytes.", {"Content-Range": f"bytes */{length}"})
    return span


def content_range(span: range, length: int) -> dict[str, str]:
    return {"Content-Range": f"bytes {span.start}-{span.stop - 1}/{length}"}


def ranged_reply(request: Request, media_type: str, length: int, tag: str, read: Reader) -> Response:
    """All of a value or the range that was asked for, with the headers that let a player seek."""
    asked = byte_range(request, length, tag)
    span = asked or range(length)
    headers = {"Accept-Ranges": "bytes", "ETag": tag, "Content-Length": str(len(span))}
    reply = streamed(read(span), media_type, headers | content_range(span, length) if asked else headers)
    reply.status_code = 206 if asked else 200
    return reply
