"""Studies as a ZIP, previews, and the streams that they come from."""

import hashlib
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from slicevault.archive import audit_log
from slicevault.archive.import_export.exporting import relative_path
from slicevault.archive.import_export.zip_files import zip_chunks
from slicevault.archive.retrieval.spiht_preview import embedded_stream, preview
from slicevault.dicom.rendering.picture import JPEG, PNG
from slicevault.web.byte_ranges import byte_range, content_range
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.dicomweb.resources import INSTANCE, STUDY, locate
from slicevault.web.dicomweb.views import VIEW_PARAMETERS, view_of
from slicevault.web.streaming import streamed

router = APIRouter(tags=["Instances"])
several_router = APIRouter(tags=["Instances"])  # Its routes write the audit log themselves.

_ZIP, _RAW = "application/zip", "application/octet-stream"
_FORMATS = {"png": PNG, "jpeg": JPEG, "raw": _RAW}


@router.get(STUDY + "/zip", response_class=Response, responses={200: {"content": {_ZIP: {}}}})
def download_study(archive: TheArchive, study: str) -> Response:
    """Every file with its corrections, named STUDY/SERIES/INSTANCE.dcm."""
    found = locate(archive, study)
    name = relative_path(found[0]).parts[0]
    return streamed(zip_chunks(archive, found), _ZIP, {"Content-Disposition": f'attachment; filename="{name}.zip"'})


@several_router.get("/studies.zip", response_class=Response, responses={200: {"content": {_ZIP: {}}}})
def download_studies(
    archive: TheArchive, actor: TheActor, study: Annotated[list[str], Query(max_length=100, description="Repeated")]
) -> Response:
    """Several studies in one ZIP."""
    uids = list(dict.fromkeys(study))
    for uid in uids:  # Before the reply starts, so that a missing one is an error and not a short ZIP.
        locate(archive, uid)
    for uid in uids:
        audit_log.record(archive, actor, "fetch", uid)
    found = (instance for uid in uids for instance in locate(archive, uid))
    return streamed(zip_chunks(archive, found), _ZIP, {"Content-Disposition": 'attachment; filename="studies.zip"'})


@router.get(
    INSTANCE + "/preview",
    response_class=Response,
    responses={200: {"content": {name: {} for name in _FORMATS.values()}}},
    openapi_extra={
        "parameters": [
            {"name": name, "in": "query", "description": text, "schema": {"type": "string"}}
            for name, text in VIEW_PARAMETERS.items()
        ]
    },
)
def preview_frame(
    request: Request,
    archive: TheArchive,
    study: str,
    series: str,
    instance: str,
    fraction: Annotated[float, Query(gt=0, le=1, description="Of the frame's compressed bytes")] = 0.1,
    frame: Annotated[int, Query(ge=1)] = 1,
    format: Annotated[Literal["png", "jpeg", "raw"], Query(description="raw: stored values, little endian")] = "png",
) -> Response:
    """An approximation of a frame of a `spiht3d` set, for which only that fraction of its bytes is read."""
    view = None if format == "raw" else view_of(request, _FORMATS[format])
    result = preview(archive, locate(archive, study, series, instance)[0], frame - 1, fraction, view)
    headers = {
        "Warning": '299 slicevault "A preview, not for diagnosis"',
        "Preview-Bytes-Read": str(result.bytes_read),
        "Preview-Bytes-Total": str(result.bytes_in_all),
        "Cache-Control": "no-store",
    }
    return Response(result.content, headers=headers, media_type=_FORMATS[format])


@router.get(INSTANCE + "/embedded", response_class=Response, responses={200: {"content": {_RAW: {}}}})
def embedded_group(
    request: Request,
    archive: TheArchive,
    study: str,
    series: str,
    instance: str,
    frame: Annotated[int, Query(ge=1)] = 1,
) -> Response:
    """The `spiht3d` stream of the group that holds a frame. It takes Range, and any prefix of it decodes."""
    found = embedded_stream(archive, locate(archive, study, series, instance)[0], frame - 1)
    tag, length = f'"{hashlib.sha256(found.content).hexdigest()[:32]}"', len(found.content)
    headers = {
        "Accept-Ranges": "bytes",
        "ETag": tag,
        "Frame-Slice": str(found.slice),
        "Head-Bytes": str(found.head_bytes),
    }
    span = byte_range(request, length, tag)
    if span is None:
        return Response(found.content, headers=headers, media_type=_RAW)
    headers |= content_range(span, length)
    return Response(found.content[span.start : span.stop], 206, headers, _RAW)
