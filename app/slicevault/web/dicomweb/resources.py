"""What the DICOMweb routes share: their paths, their query parameters, and the instances that a path names."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from fastapi import APIRouter, HTTPException, Request, Response

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import read_instance
from slicevault.catalog.instances import Instance
from slicevault.web.media import MediaType, parse_accept

STUDY = "/studies/{study}"
SERIES = STUDY + "/series/{series}"
INSTANCE = SERIES + "/instances/{instance}"
FRAMES = INSTANCE + "/frames/{frames}"

_PATH_PARAMETERS = {
    "study": "Study Instance UID",
    "series": "Series Instance UID",
    "instance": "SOP Instance UID",
    "frames": "Frame numbers from 1 up, split by commas",
    "attribute": "The end of a BulkDataURI",
}
_REFUSALS = {400: "The request is not valid", 401: "No valid token", 404: "Not found", 406: "Not in that media type"}
_STORE_RESULTS = {202: "Some were stored", 409: "None was stored", 415: "Not DICOM", 503: "Try later", 507: "Disk full"}
_BINARY = {"schema": {"type": "string", "format": "binary"}}

_Endpoint = TypeVar("_Endpoint", bound=Callable[..., Any])


def route(
    router: APIRouter,
    *paths: str,
    gives: Sequence[str],
    query: Mapping[str, str] | None = None,
    method: str = "GET",
    takes: Sequence[str] = (),
) -> Callable[[_Endpoint], _Endpoint]:
    """One endpoint serves every level, so it reads its parameters from the request, and they are declared here."""

    def parameter(name: str, place: str, description: str) -> dict[str, Any]:
        facts = {"name": name, "in": place, "required": place == "path", "description": description}
        return facts | {"schema": {"type": "string"}}

    def register(endpoint: _Endpoint) -> _Endpoint:
        for path in paths:
            names = re.findall(r"\{(\w+)", path)
            extra: dict[str, Any] = {
                "parameters": [parameter(name, "path", _PATH_PARAMETERS[name]) for name in names]
                + [parameter(name, "query", description) for name, description in (query or {}).items()]
            }
            if takes:
                extra["requestBody"] = {"required": True, "content": dict.fromkeys(takes, _BINARY)}
            others = _REFUSALS | (_STORE_RESULTS if takes else {})
            responses: dict[int | str, Any] = {status: {"description": text} for status, text in others.items()}
            responses[200] = {"content": {name: {} for name in gives}}
            router.add_api_route(
                path,
                endpoint,
                methods=[method],
                tags=["DICOMweb"],
                operation_id="_".join([endpoint.__name__, *re.findall(r"(?<![{:\w])\w+", path), *names[-1:]]),
                response_class=Response,
                responses=responses,
                openapi_extra=extra,
            )
        return endpoint

    return register


def locate(archive: Archive, *uids: str) -> list[Instance]:
    """Of a study, a series in it, or an instance in that. Never empty."""
    if not all(uid.isprintable() for uid in uids) or not (found := read_instance.locate(archive, *uids)):
        raise HTTPException(404, f"The archive has no such {('study', 'series', 'instance')[len(uids) - 1]}.")
    return found


def named_by(request: Request, archive: Archive) -> list[Instance]:
    """Not a dependency, since each of those costs a change of thread."""
    given = request.path_params
    return locate(archive, *(given[name] for name in ("study", "series", "instance") if name in given))


def query_pairs(request: Request) -> list[tuple[str, str]]:
    """Text that is not UTF-8 is read in the character set that `charset` names, or else as Latin-1."""
    pairs = parse_qsl(request.scope["query_string"].decode("latin-1"), keep_blank_values=True, encoding="latin-1")

    def decoded(text: str) -> str:
        for encoding in ("utf-8", dict(pairs).get("charset", "").partition(",")[0]):
            try:
                return text.encode("latin-1").decode(encoding)
            except (ValueError, LookupError):
                continue
        return text

    return [(decoded(name), decoded(value)) for name, value in pairs]


def acceptable(request: Request) -> list[MediaType]:
    """The accept parameter is for links, which cannot set a header. People seldom escape the + in it."""
    named = re.sub(r"(?<=dicom) (?=json|xml)", "+", ",".join(request.query_params.getlist("accept")))
    return parse_accept(named or ",".join(request.headers.getlist("Accept")))


def whole_number(name: str, text: str, least: int = 0, most: int = 10**15) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text.strip()) or not least <= int(text) <= most:
        raise HTTPException(
            400, f"{name} must be a whole number from {least} {f'to {most}' if most < 10**15 else 'up'}."
        )
    return int(text)


def frame_indexes(numbers: str, count: int) -> list[int]:
    """From a list of frame numbers, which count from 1."""
    indexes = [whole_number("A frame number", text, 1) - 1 for text in numbers.split(",")]
    if max(indexes) >= count:
        raise HTTPException(404, f"There is no frame {max(indexes) + 1}: the instance has {count}.")
    return indexes


def warning_header(texts: Sequence[str]) -> dict[str, str]:
    """PS3.18 8.6.1.2. The texts must be our own, or of checked characters."""
    return {"Warning": ", ".join(f'299 slicevault "{text}"' for text in texts)} if texts else {}
