"""QIDO-RS (PS3.18 section 10.6)."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from fastapi import APIRouter, HTTPException, Request, Response
from pydicom.datadict import keyword_dict, keyword_for_tag

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import search
from slicevault.catalog.attributes import COLUMNS, Level
from slicevault.catalog.search import COMPUTED, MOST_RESULTS, Query
from slicevault.dicom.attributes.json_model import json_bytes, keyword_json
from slicevault.dicom.attributes.query_levels import SERIES_TAGS, STUDY_TAGS
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.datasets import datasets_reply, datasets_type
from slicevault.web.dicomweb.resources import SERIES, STUDY, query_pairs, route, warning_header, whole_number
from slicevault.web.media import DICOM_JSON, DICOM_XML, MULTIPART
from slicevault.web.urls import base_url, resource_url

router = APIRouter()

_UIDS = {"study": "StudyInstanceUID", "series": "SeriesInstanceUID", "instance": "SOPInstanceUID"}
_KEYWORDS = {keyword.lower(): keyword for keyword in keyword_dict if keyword}
_CONTROLS = {
    "limit": f"The most results to return, up to {MOST_RESULTS}",
    "offset": "How many results to skip",
    "fuzzymatching": "true, to match names by the starts of their words, in any order and without accents, and other "
    "text in any letter case",
    "includefield": "More attributes to return: keywords or tags split by commas, or all",
}
_WITHOUT_EFFECT = ("accept", "charset", "_")  # on what matches; scripts add the last to get past caches
_NOT_SUPPORTED = ("emptyvaluematching", "multiplevaluematching", "orderby")
_DESCRIBED = _CONTROLS | {"PatientID": "Any keyword or tag can be a matching key, as this one is"}
_GIVES = (DICOM_JSON, MULTIPART)
_LEVEL_TAGS = {Level.STUDY: STUDY_TAGS, Level.SERIES: STUDY_TAGS | SERIES_TAGS}


@route(router, "/studies", gives=_GIVES, query=_DESCRIBED)
def search_studies(request: Request, archive: TheArchive) -> Response:
    return _search(request, archive, Level.STUDY)


@route(router, "/series", STUDY + "/series", gives=_GIVES, query=_DESCRIBED)
def search_series(request: Request, archive: TheArchive) -> Response:
    return _search(request, archive, Level.SERIES)


@route(router, "/instances", STUDY + "/instances", SERIES + "/instances", gives=_GIVES, query=_DESCRIBED)
def search_instances(request: Request, archive: TheArchive) -> Response:
    return _search(request, archive, Level.IMAGE)


def _search(request: Request, archive: Archive, level: Level) -> Response:
    media_type = datasets_type(request)
    controls, keys = _parameters(request)
    fields = [field.strip() for text in controls.get("includefield", ()) for field in text.split(",") if field.strip()]
    everything = any(field.lower() == "all" for field in fields)
    # PS3.18 10.6.3.3: matching keys are returned too.
    wanted = {*keys, *(_keyword(field) for field in fields if field.lower() != "all")}
    if level == Level.STUDY and "Modality" in keys:
        keys.setdefault("ModalitiesInStudy", keys.pop("Modality"))
    keys |= {_UIDS[name]: uid for name, uid in request.path_params.items()}
    computed = {*wanted, *(["SOPClassesInStudy", *COMPUTED[Level.PATIENT]] if everything else [])}
    for name, above in (("study", Level.STUDY), ("series", Level.SERIES)):
        if name not in request.path_params:  # A result stands for the levels that the path leaves open.
            computed.update(COMPUTED[above])
    limit, offset = (_count(controls, *each) for each in (("limit", MOST_RESULTS), ("offset", 0)))
    query = Query(level, keys, _is_true(controls, "fuzzymatching"), limit, offset, computed)
    results = search.search(archive, query)

    warnings = ["There are additional results that can be requested"] if results.more else []
    if query.unsupported:
        warnings.append(f"These keys were not used for matching: {' '.join(query.unsupported)[:1000]}")
    warnings += [f"The {name} parameter is not supported" for name in _NOT_SUPPORTED if name in controls]
    if media_type == DICOM_XML and not results.matches:  # A multipart body cannot be empty.
        return Response(status_code=204, headers=warning_header(warnings))
    base, tags = base_url(request), _tags_at(level, wanted, everything)
    answers = (_answer(archive, query, match, base, tags) for match in results.matches)
    return datasets_reply(request, media_type, answers, warning_header(warnings))


def _answer(archive: Archive, query: Query, match: Mapping[str, str], base: str, tags: set[int] | None) -> bytes:
    url = resource_url(base, *(match[keyword] for keyword in _UIDS.values() if keyword in match))
    extra = {"SpecificCharacterSet": "ISO_IR 192", "InstanceAvailability": "ONLINE", "RetrieveURL": url}
    if "Modality" in query.wanted and "Modality" not in match:  # OHIF asks a study for it.
        extra["Modality"] = match.get("ModalitiesInStudy", "")
    known = search.match_json(match) | keyword_json(extra)
    # The catalog holds only a part of a sequence.
    whole = {key: attribute for key, attribute in known.items() if attribute["vr"] != "SQ"}
    lacking = None if tags is None else {tag for tag in tags if f"{tag:08X}" not in whole}
    values = search.with_fitting_items(known | search.header_json(archive, match, lacking) | whole, match, query)
    return json_bytes(dict(sorted(values.items())))


def _tags_at(level: Level, keywords: Collection[str], everything: bool) -> set[int] | None:
    """What to return beside the defaults, or None for all. Attributes known to be of lower levels are left out."""
    if everything and level == Level.IMAGE:
        return None
    outermost = (keyword.partition(".")[0] for keyword in keywords)
    tags = {keyword_dict[name] if name in keyword_dict else int(name, 16) for name in outermost}
    if level < Level.IMAGE:
        tags -= {keyword_dict[keyword] for keyword in COLUMNS[Level.IMAGE]}
    if level < Level.SERIES:
        tags -= SERIES_TAGS
    return tags | _LEVEL_TAGS[level] if everything else tags


def _parameters(request: Request) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The controls, and the matching keys. A key that is given twice has two values."""
    controls, keys = defaultdict(list), defaultdict(list)
    for name, value in query_pairs(request):
        if name.lower() in (*_CONTROLS, *_WITHOUT_EFFECT, *_NOT_SUPPORTED):
            controls[name.lower()].append(value)
        else:
            keys[_keyword(name)].append(value)
    return dict(controls), {keyword: "\\".join(values) for keyword, values in keys.items()}


def _keyword(name: str) -> str:
    """From a keyword or a tag in hex, with dots between the steps into a sequence.

    A misspelt key is refused, since ignoring it would return every patient.
    """
    steps = []
    for step in name.split("."):
        if re.fullmatch(r"[0-9A-Fa-f]{8}", step):
            keyword = keyword_for_tag(int(step, 16))
            steps.append(keyword if keyword and keyword in keyword_dict else step.upper())
        elif step.lower() in _KEYWORDS:
            steps.append(_KEYWORDS[step.lower()])
        else:
            raise HTTPException(400, f"{name[:80]!r} is not a DICOM keyword or tag.")
    return ".".join(steps)


def _count(controls: Mapping[str, list[str]], name: str, default: int) -> int:
    return whole_number(name, controls.get(name, [""])[-1] or str(default))


def _is_true(controls: Mapping[str, list[str]], name: str) -> bool:
    text = controls.get(name, [""])[-1].lower()
    if text not in ("true", "false", ""):
        raise HTTPException(400, f"{name} must be true or false.")
    return text == "true"
