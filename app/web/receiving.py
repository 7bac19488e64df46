"""Feeds a request's body to ingest as it arrives, off the event loop."""

from collections.abc import Callable, Iterable

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from app.archive.archive import Archive
from app.archive.ingest import Receipt, RefusedError, UnavailableError, Upload
from app.web.multipart import Mark, MultipartError, MultipartReader

MOST_PARTS = 100_000
_BATCH_BYTES = 1 << 20

Result = Receipt | RefusedError | UnavailableError


async def feed_body(request: Request, sink: Callable[[bytes], object]) -> None:
    pending, size = [], 0
    async for chunk in request.stream():
        pending.append(chunk)
        if (size := size + len(chunk)) >= _BATCH_BYTES:
            await run_in_threadpool(sink, b"".join(pending))
            pending, size = [], 0
    await run_in_threadpool(sink, b"".join(pending))


async def receive(request: Request, archive: Archive, boundary: str | None, study: str | None = None) -> list[Result]:
    """What became of each part. With no boundary, the body is one file."""
    receiver = _Receiver(archive, study)
    try:
        if boundary is None:
            await run_in_threadpool(receiver.take, [Mark.PART_STARTS])
            await feed_body(request, lambda data: receiver.take([data]))
            await run_in_threadpool(receiver.take, [Mark.PART_ENDS])
        else:
            reader = MultipartReader(boundary)
            await feed_body(request, lambda data: receiver.take(reader.feed(data)))
            reader.finish()
    except MultipartError as error:
        receiver.results.append(RefusedError(str(error), is_dicom=False))
    finally:
        receiver.close()
    return receiver.results


class _Receiver:
    def __init__(self, archive: Archive, study: str | None) -> None:
        self._archive, self._study = archive, study
        self._upload: Upload | None = None
        self.results: list[Result] = []

    def take(self, events: Iterable[bytes | Mark]) -> None:
        for event in events:
            if event is Mark.PART_STARTS:
                if len(self.results) >= MOST_PARTS:
                    raise MultipartError(f"The body is past the limit of {MOST_PARTS} parts. The rest were dropped.")
                self._upload = Upload(self._archive)
            elif self._upload and isinstance(event, bytes):
                self._upload.write(event)
            elif self._upload:
                try:
                    self.results.append(self._upload.finish(self._study))
                except (RefusedError, UnavailableError) as error:
                    self.results.append(error.with_traceback(None))

    def close(self) -> None:
        if self._upload:
            self._upload.close()
