"""A DICOMweb server as a source: QIDO-RS and WADO-RS (PS3.18 sections 10.6 and 10.4)."""

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote, urlencode

import httpx
from pydicom.datadict import keyword_dict

from slicevault.archive import audit_log
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.ingest.upload import RefusedError, UnavailableError, Upload
from slicevault.archive.transfers import migrating
from slicevault.catalog.attributes import Level
from slicevault.dimse.identifiers import UNIQUE_KEYS
from slicevault.settings.destinations import DicomwebServer
from slicevault.transfers.http_client import cause_of, meaning_of, open_client
from slicevault.transfers.migration.source import MOST_MATCHES, Answer, Match, Part, SetUpError, Source, SourceDownError
from slicevault.web.media import DICOM, DICOM_JSON, MULTIPART, parse_media_type
from slicevault.web.multipart import Mark, MultipartError, MultipartReader

_PAGE = 1000
_MOST_PAGE_BYTES = 1 << 27
_AS_HELD = f'{MULTIPART}; type="{DICOM}"; transfer-syntax=*'
_NAMES = {Level.STUDY: "studies", Level.SERIES: "series", Level.IMAGE: "instances"}


class _FailedError(Exception):
    """Of one request."""


class DicomwebSource(Source):
    def __init__(self, archive: Archive, server: DicomwebServer) -> None:
        self._archive, self._server, self._sender = archive, server, Sender(audit_log.Actor(server.url))
        self._client: httpx.Client | None = None

    def find(self, level: Level, keys: Mapping[str, str], wanted: Sequence[str]) -> Answer:
        """It turns pages until one is empty, since a server may shorten them without a word."""
        above = [UNIQUE_KEYS[each] for each in _NAMES if each < level]
        path = f"{_path(*(keys[keyword] for keyword in above))}/{_NAMES[level]}"
        given = [(keyword, value) for keyword, value in keys.items() if value and keyword not in above]
        given += [*(("includefield", f"{keyword_dict[keyword]:08X}") for keyword in wanted), ("limit", str(_PAGE))]
        found, offset, unique = dict[str, Match](), 0, UNIQUE_KEYS[level]
        try:
            while len(found) < MOST_MATCHES[level]:
                page = self._page(path, [*given, *([("offset", str(offset))] if offset else [])], {*wanted, unique})
                if not (new := {each[unique]: each for each in page if each[unique] not in found}):
                    return Answer(list(found.values()))
                found, offset = found | new, offset + len(page)
        except _FailedError as error:
            return Answer(list(found.values()), str(error))
        return Answer(list(found.values()), f"A query has {len(found)} matches or more.")

    def fetch(self, part: Part, on_count: Callable[[int], None]) -> str | None:
        above, problem = [part.study, *filter(None, [part.series])], None
        for path in [_path(*above, each) for each in part.instances] or [_path(*above)]:
            try:
                with self._get(path, [], _AS_HELD) as response:
                    if response.status_code not in (200, 206):
                        raise _FailedError(f"The source answered a retrieval with HTTP status {response.status_code}.")
                    count = self._take_in(part.study, _parts_of(response))
                if response.status_code == 206:
                    raise _FailedError("The source could not give all that it has.")
                if not part.instances:
                    on_count(count)
            except (_FailedError, MultipartError) as error:
                problem = str(error)
        return problem

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    def _page(self, path: str, parameters: list[tuple[str, str]], wanted: set[str]) -> list[Match]:
        with self._get(path, parameters, DICOM_JSON) as response:
            status, body = response.status_code, bytearray()
            if status in (404, 405) and path == "/studies":
                raise SetUpError(meaning_of(response))
            if status not in (200, 204):
                raise _FailedError(f"The source answered a query with HTTP status {status}.")
            for piece in response.iter_bytes():
                body += piece
                if len(body) > _MOST_PAGE_BYTES:
                    raise _FailedError(f"An answer is past the limit of {_MOST_PAGE_BYTES >> 20} MiB.")
        try:
            results = json.loads(body) if body.strip() else []
            return [{keyword: _text_in(each, keyword) for keyword in wanted} for each in results]
        except (ValueError, AttributeError, TypeError, RecursionError):
            raise SetUpError(meaning_of(response)) from None

    @contextlib.contextmanager
    def _get(self, path: str, parameters: list[tuple[str, str]], accept: str) -> Iterator[httpx.Response]:
        self._client = self._client or open_client(self._archive.settings, self._server)
        query = urlencode(parameters, safe="*!$'():@/", quote_via=quote)  # Some servers do not decode a query.
        try:
            with self._client.stream("GET", f"{path}?{query}".rstrip("?"), headers={"Accept": accept}) as response:
                if (
                    response.status_code == 401
                    or response.is_redirect
                    or (response.status_code, path) == (403, "/studies")
                ):
                    raise SetUpError(meaning_of(response))
                if response.status_code == 429:
                    raise SourceDownError(meaning_of(response))
                yield response
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise SourceDownError(f"Cannot call the source: {cause_of(error)}.") from None
        except httpx.HTTPError as error:
            raise _FailedError(f"A request broke off: {cause_of(error)}.") from None

    def _take_in(self, study: str, events: Iterable[bytes | Mark]) -> int:
        """Returns the number of parts. One that has no end is dropped."""
        parts = stored = 0
        upload: Upload | None = None
        try:
            for event in events:
                if event is Mark.PART_STARTS:
                    upload = Upload(self._archive, self._sender)
                elif upload and isinstance(event, bytes):
                    upload.write(event)
                elif upload:
                    parts, stored = parts + 1, stored + self._finish(upload)
        finally:
            if upload:
                upload.close()
            if stored:
                audit_log.record(self._archive, self._sender.actor, "store", study, stored)
        return parts

    def _finish(self, upload: Upload) -> bool:
        try:
            upload.finish()
        except RefusedError as error:
            migrating.note_refused(self._archive, error.sop_instance_uid, str(error))
            return False
        except UnavailableError as error:
            raise OSError(str(error)) from None
        return True


def _parts_of(response: httpx.Response) -> Iterator[bytes | Mark]:
    media = parse_media_type(response.headers.get("Content-Type", ""))
    if media.name == DICOM:
        yield Mark.PART_STARTS
        yield from response.iter_bytes()
        yield Mark.PART_ENDS
        return
    if media.name != MULTIPART or not media.parameters.get("boundary"):
        raise _FailedError("The source answered a retrieval with something else than DICOM files.")
    reader = MultipartReader(media.parameters["boundary"])
    for piece in response.iter_bytes():
        yield from reader.feed(piece)
    reader.finish()


def _path(*uids: str) -> str:
    return "".join(f"/{name}/{quote(uid, safe='')}" for name, uid in zip(_NAMES.values(), uids, strict=False))


def _text_in(result: Any, keyword: str) -> str:
    tag = f"{keyword_dict[keyword]:08X}"
    values = (result.get(tag) or result.get(tag.lower()) or {}).get("Value") or []
    return "\\".join(str(value).strip() for value in values if value is not None)
