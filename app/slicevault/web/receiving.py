"""Feeds a request's body to ingest as it arrives, off the event loop."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from slicevault.archive import audit_log
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.ingest.upload import Outcome, Receipt, RefusedError, Result, UnavailableError, Upload
from slicevault.web.body_limits import STREAMS_ITS_BODY
from slicevault.web.multipart import Mark, MultipartError, MultipartReader

MOST_PARTS = 100_000
_BATCH_BYTES = 1 << 20

Finish = Callable[[Upload], list[tuple[str, Result]]]  # A part may be a ZIP, with a result for each name in it.


async def receive(request: Request, archive: Archive, boundary: str | None, study: str | None = None) -> list[Result]:
    """What became of each part. With no boundary, the body is one file."""
    named = await receive_named(request, archive, boundary, lambda upload: [("", upload.finish(study))])
    return [result for _, result in named]


async def receive_named(
    request: Request, archive: Archive, boundary: str | None, finish: Finish
) -> list[tuple[str, Result]]:
    receiver, length = (
        _Receiver(archive, finish, Sender(request.state.actor)),
        request.headers.get("Content-Length", ""),
    )
    try:
        with contextlib.suppress(_TooLargeError):
            if boundary is None:
                await run_in_threadpool(receiver.begin, int(length) if length.isdecimal() else 0)
                await _feed(request, lambda data: receiver.take([data]))
                await run_in_threadpool(receiver.take, [Mark.PART_ENDS])
            else:
                reader = MultipartReader(boundary)
                await _feed(request, lambda data: receiver.take(reader.feed(data)))
                reader.finish()
    except MultipartError as error:
        receiver.results.append(("", RefusedError(str(error), is_dicom=False, cut_short=True)))
    finally:
        receiver.close()
        stored = Counter(each.identity.study_instance_uid for _, each in receiver.results if isinstance(each, Receipt))
        for study, count in stored.items():
            if count > 1 or not audit_log.is_repeat(archive, request.state.actor, "store", study):
                await run_in_threadpool(
                    audit_log.record, archive, request.state.actor, "store", study, count if count > 1 else 0
                )
    return receiver.results


def is_stored(result: Result) -> bool:
    return isinstance(result, Receipt) and result.outcome is not Outcome.CONFLICT


def status_of(results: list[Result]) -> int:
    """PS3.18 table 10.5.3-1."""
    if stored := sum(map(is_stored, results)):
        return 200 if stored == len(results) else 202
    for result in results:
        if isinstance(result, UnavailableError):
            return 507 if result.disk_full else 503
        if isinstance(result, RefusedError) and result.too_large:
            return 413
    return 400 if all(isinstance(result, RefusedError) and not result.is_dicom for result in results) else 409


async def _feed(request: Request, sink: Callable[[bytes], object]) -> None:
    request.scope["state"][STREAMS_ITS_BODY] = True
    pending, size = [], 0
    async for chunk in request.stream():
        pending.append(chunk)
        if (size := size + len(chunk)) >= _BATCH_BYTES:
            await run_in_threadpool(sink, b"".join(pending))
            pending, size = [], 0
    await run_in_threadpool(sink, b"".join(pending))


class _TooLargeError(Exception):
    """Ends the request at once: the rest of the object could take hours to arrive."""


class _Receiver:
    def __init__(self, archive: Archive, finish: Finish, sender: Sender) -> None:
        self._archive, self._finish, self._sender = archive, finish, sender
        self._upload: Upload | None = None
        self.results: list[tuple[str, Result]] = []

    def begin(self, size: int = 0) -> None:
        if len(self.results) >= MOST_PARTS:
            raise MultipartError(f"The body is past the limit of {MOST_PARTS} parts. The rest were dropped.")
        self._upload = Upload(self._archive, self._sender)
        self._upload.expect(size)
        self._stop_if_too_large(self._upload)

    def take(self, events: Iterable[bytes | Mark]) -> None:
        for event in events:
            if event is Mark.PART_STARTS:
                self.begin()
            elif self._upload and isinstance(event, bytes):
                self._upload.write(event)
                self._stop_if_too_large(self._upload)
            elif self._upload:
                try:
                    self.results += self._finish(self._upload)
                except (RefusedError, UnavailableError) as error:
                    self.results.append(("", error.with_traceback(None)))

    def close(self) -> None:
        if self._upload:
            self._upload.close()

    def _stop_if_too_large(self, upload: Upload) -> None:
        if isinstance(upload.failure, RefusedError):
            self.results.append(("", upload.failure))
            raise _TooLargeError
