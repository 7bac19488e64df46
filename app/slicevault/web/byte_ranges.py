"""The Range header."""

import re

from fastapi import HTTPException, Request


def byte_range(request: Request, length: int) -> range | None:
    """One range of RFC 9110 section 14.1.2. Any other kind is ignored, as that allows."""
    given = re.fullmatch(r"bytes=([0-9]{0,18})-([0-9]{0,18})", request.headers.get("Range", ""))
    if not given or not any(given.groups()):
        return None
    first, last = given.groups()
    span = (
        range(length)[int(first) : int(last) + 1 if last else None] if first else range(length)[-int(last) or length :]
    )
    if not span:
        raise HTTPException(416, f"The value has {length} bytes.", {"Content-Range": f"bytes */{length}"})
    return span
