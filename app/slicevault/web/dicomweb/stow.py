"""STOW-RS (PS3.18 section 10.5)."""

from collections import defaultdict
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from starlette.concurrency import run_in_threadpool

from slicevault.archive.ingest.upload import Receipt, RefusedError, Result
from slicevault.dicom.attributes.json_model import JsonDataSet, json_bytes, keyword_json
from slicevault.dicom.attributes.xml_model import dataset_xml
from slicevault.dicom.file.transfer_syntaxes import OCTET_STREAM
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.datasets import JSON
from slicevault.web.dicomweb.resources import STUDY, acceptable, route
from slicevault.web.media import DICOM, DICOM_JSON, DICOM_XML, MULTIPART, parse_media_type
from slicevault.web.receiving import is_stored, receive, status_of
from slicevault.web.urls import base_url, resource_url

router = APIRouter()

_DUPLICATE_INSTANCE, _OUT_OF_RESOURCES, _CANNOT_UNDERSTAND = 0x0111, 0xA700, 0xC000


@route(router, "/studies", STUDY, method="POST", gives=(DICOM_JSON, DICOM_XML), takes=(MULTIPART, DICOM, OCTET_STREAM))
async def store(request: Request, archive: TheArchive) -> Response:
    """Store DICOM files. With a study in the path, an instance of another study is refused."""
    reply_type = _reply_type(request)
    if request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise HTTPException(415, "The body must be sent with no Content-Encoding.")
    media = parse_media_type(request.headers.get("Content-Type", ""))
    if media.name not in (DICOM, OCTET_STREAM) and not (media.name == MULTIPART and media.covers_multipart_of(DICOM)):
        raise HTTPException(
            415, f'This is not DICOM: the Content-Type must be {MULTIPART}; type="{DICOM}", or {DICOM}.'
        )
    if media.name == MULTIPART and not media.parameters.get("boundary"):
        raise HTTPException(400, "The Content-Type has no boundary parameter.")
    boundary = media.parameters["boundary"] if media.name == MULTIPART else None
    results = await receive(request, archive, boundary, request.path_params.get("study"))
    if not results:
        raise HTTPException(400, "The body has no part, so it holds no DICOM object.")
    encode = dataset_xml if reply_type == DICOM_XML else json_bytes

    def reply() -> Response:
        return Response(encode(_reply(results, base_url(request))), status_of(results), media_type=reply_type)

    return reply() if len(results) == 1 else await run_in_threadpool(reply)


def _reply_type(request: Request) -> str:
    """Settled before anything is stored."""
    for media in acceptable(request):
        for name in (DICOM_JSON, JSON, DICOM_XML):
            if media.covers(name):
                return name
    raise HTTPException(406, f"The reply is given as {DICOM_JSON} or {DICOM_XML}. Nothing was stored.")


def _reply(results: list[Result], base: str) -> JsonDataSet:
    """PS3.18 annex I, with an Error Comment added to each failure."""
    sequences, studies = defaultdict(list), set()
    for result in results:
        item: dict[str, Any]
        if isinstance(result, Receipt):
            uids = result.identity
            item = {"ReferencedSOPClassUID": uids.sop_class_uid, "ReferencedSOPInstanceUID": uids.sop_instance_uid}
            if is_stored(result):
                studies.add(uids.study_instance_uid)
                item["RetrieveURL"] = resource_url(
                    base, uids.study_instance_uid, uids.series_instance_uid, uids.sop_instance_uid
                )
            else:
                item |= {"FailureReason": _DUPLICATE_INSTANCE, "ErrorComment": result.conflict}
        else:
            reason = _CANNOT_UNDERSTAND if isinstance(result, RefusedError) else _OUT_OF_RESOURCES
            item = {"FailureReason": reason, "ErrorComment": str(result).replace("\\", "/")}
            if result.sop_instance_uid:
                item |= {
                    "ReferencedSOPClassUID": result.sop_class_uid,
                    "ReferencedSOPInstanceUID": result.sop_instance_uid,
                }
        failed = "FailedSOPSequence" if "ReferencedSOPInstanceUID" in item else "OtherFailuresSequence"
        sequences["ReferencedSOPSequence" if is_stored(result) else failed].append(item)
    return keyword_json({"RetrieveURL": resource_url(base, *studies) if len(studies) == 1 else "", **sequences})
