"""Replies that are produced on a thread as they are sent."""

import itertools
import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping

from fastapi.responses import Response, StreamingResponse
from starlette.types import Send

from slicevault.archive.errors import DamageError
from slicevault.dicom.conversion.transcode import TranscodeError
from slicevault.dicom.pixels.sample_format import PixelError
from slicevault.dicom.rendering.picture import ViewError
from slicevault.web.media import MULTIPART
from slicevault.web.multipart import Part, multipart_chunks, new_boundary

log = logging.getLogger(__name__)

_LEAST_CHUNK_BYTES = 1 << 20  # Each chunk costs a change of thread.


class _Stream(StreamingResponse):
    async def stream_response(self, send: Send) -> None:
        try:
            await super().stream_response(send)
        except (DamageError, TranscodeError, PixelError, ViewError) as error:
            # With no last chunk the server closes the connection, so the client cannot take the body for whole.
            log.error("A reply was broken off. %s", error)


def streamed(chunks: Iterable[bytes], media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    """Call on a thread. An error in the first chunk still gets its status; a later one breaks the connection."""
    gathered = _gather(chunks)
    if len(first := next(gathered, b"")) < _LEAST_CHUNK_BYTES:  # Only the last is short.
        return Response(first, headers=headers, media_type=media_type)
    return _Stream(itertools.chain([first], gathered), headers=headers, media_type=media_type)


def multipart_reply(part_type: str, parts: Iterable[Part], headers: Mapping[str, str] | None = None) -> Response:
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
