"""Replies that are produced on a thread as they are sent."""

import itertools
import zlib
from collections.abc import Iterable, Iterator, Mapping

from fastapi.responses import StreamingResponse

from app.web.media import MULTIPART
from app.web.multipart import Part, multipart_chunks, new_boundary

_LEAST_CHUNK_BYTES = 1 << 18  # Each chunk costs a change of thread.


def streamed(chunks: Iterable[bytes], media_type: str, headers: Mapping[str, str] | None = None) -> StreamingResponse:
    """Call on a thread. An error in the first chunk still gets its status; a later one breaks the connection."""
    gathered = _gather(chunks)
    return StreamingResponse(itertools.chain([next(gathered, b"")], gathered), headers=headers, media_type=media_type)


def multipart_reply(
    part_type: str, parts: Iterable[Part], headers: Mapping[str, str] | None = None
) -> StreamingResponse:
    boundary = new_boundary()
    return streamed(multipart_chunks(boundary, parts), f'{MULTIPART}; type="{part_type}"; boundary={boundary}', headers)


def gzipped(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """At the quickest level, which is enough for text that repeats as much as a series' metadata does."""
    compressor = zlib.compressobj(1, wbits=16 + zlib.MAX_WBITS)
    for chunk in chunks:
        yield compressor.compress(chunk)
    yield compressor.flush()


def _gather(chunks: Iterable[bytes]) -> Iterator[bytes]:
    pending, size = [], 0
    for chunk in chunks:
        pending.append(chunk)
        if (size := size + len(chunk)) >= _LEAST_CHUNK_BYTES:
            yield b"".join(pending)
            pending, size = [], 0
    if pending:
        yield b"".join(pending)
