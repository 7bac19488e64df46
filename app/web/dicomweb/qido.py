"""QIDO-RS (PS3.18 section 10.6)."""

import re

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from pydicom.datadict import keyword_dict, keyword_for_tag

from app.archive import queries
from app.archive.archive import Archive
from app.catalog.attributes import Level
from app.catalog.search import MOST_RESULTS, Query
from app.dicom.json_model import keyword_json
from app.web.dependencies import TheArchive
from app.web.media import DICOM_JSON
from app.web.urls import base_url, resource_url

router = APIRouter()

_UIDS = {"study": "StudyInstanceUID", "series": "SeriesInstanceUID", "instance": "SOPInstanceUID"}
_CONTROLS = ("limit", "offset", "fuzzymatching", "includefield", "accept", "charset")


@router.get("/studies")
def search_studies(request: Request, archive: TheArchive) -> Response:
    return _search(request, archive, Level.STUDY)


@router.get("/series")
@router.get("/studies/{study}/series")
def search_series(request: Request, archive: TheArchive) -> Response:
    return _search(request, archive, Level.SERIES)


@router.get("/instances")
@router.get("/studies/{study}/instances")
@router.get("/studies/{study}/series/{series}/instances")
def search_instances(request: Request, archive: TheArchive) -> Response:
    return _search(request, archive, Level.IMAGE)


def _search(request: Request, archive: Archive, level: Level) -> Response:
    given = request.query_params
    keys = {_keyword(name): "\\".join(given.getlist(name)) for name in given if name.lower() not in _CONTROLS}
    keys |= {_UIDS[name]: uid for name, uid in request.path_params.items()}
    fuzzy = given.get("fuzzymatching", "").lower() == "true"
    query = Query(level, keys, fuzzy, _count(request, "limit", MOST_RESULTS), _count(request, "offset", 0))
    results, base = queries.search(archive, query), base_url(request)

    answers = []
    for match in results.matches:
        url = resource_url(base, *(match[keyword] for keyword in _UIDS.values() if keyword in match))
        extra = {"SpecificCharacterSet": "ISO_IR 192", "InstanceAvailability": "ONLINE", "RetrieveURL": url}
        answers.append(dict(sorted((queries.match_json(match) | keyword_json(extra)).items())))
    warnings = ["There are additional results that can be requested"] * results.more
    if query.unsupported:
        warnings.append(f"These keys were not used for matching: {' '.join(query.unsupported)}")
    headers = {"Warning": ", ".join(f'299 slicevault "{text}"' for text in warnings)} if warnings else None
    return JSONResponse(answers, headers=headers, media_type=DICOM_JSON)


def _keyword(name: str) -> str:
    """From a keyword or a tag in hex, with dots between the steps into a sequence."""
    steps = [
        (keyword_for_tag(int(step, 16)) or step) if re.fullmatch(r"[0-9A-Fa-f]{8}", step) else step
        for step in name.split(".")
    ]
    if not all(step and (step in keyword_dict or re.fullmatch(r"[0-9A-Fa-f]{8}", step)) for step in steps):
        raise HTTPException(400, f"{name[:80]!r} is not a DICOM keyword or tag.")
    return ".".join(steps)


def _count(request: Request, name: str, default: int) -> int:
    text = request.query_params.get(name) or str(default)
    if not re.fullmatch(r"[0-9]{1,15}", text):
        raise HTTPException(400, f"{name} must be a whole number from 0 up.")
    return int(text)
