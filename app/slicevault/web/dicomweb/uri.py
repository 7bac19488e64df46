"""WADO-URI (PS3.18 section 9)."""

from dataclasses import replace

from fastapi import APIRouter, HTTPException, Request, Response

from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.dicom.file.transfer_syntaxes import is_video
from slicevault.dicom.pixels.sample_format import SampleFormat
from slicevault.dicom.rendering.picture import MEDIA_TYPES, Region, View
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.bulk import PDF, pdf_span
from slicevault.web.dicomweb.rendered import as_it_is
from slicevault.web.dicomweb.resources import acceptable, frame_indexes, locate, route, whole_number
from slicevault.web.dicomweb.views import decimal, ignored_parameters, picture_type, side, window_of
from slicevault.web.dicomweb.wado import file_of
from slicevault.web.media import DICOM, MediaType, parse_accept
from slicevault.web.streaming import streamed

router = APIRouter()

_UIDS = {"studyUID": "Study Instance UID", "seriesUID": "Series Instance UID", "objectUID": "SOP Instance UID"}
_PARAMETERS = {
    "requestType": "WADO",
    **_UIDS,
    "contentType": "Media types, as in Accept",
    "transferSyntax": "For application/dicom: a UID, or * for the file as it was received",
    "frameNumber": "From 1 up",
    "rows": "The picture's greatest height",
    "columns": "The picture's greatest width",
    "region": "left,top,right,bottom, each from 0 to 1",
    "windowCenter": "Goes with windowWidth",
    "windowWidth": "Goes with windowCenter",
    "imageQuality": "Of a JPEG, from 1 to 100",
}
# To ignore these would give the caller something that they take for something else.
_REFUSED = ("anonymize", "presentationUID", "presentationSeriesUID")


@route(router, "/wado", gives=(*MEDIA_TYPES, DICOM, PDF), query=_PARAMETERS)
def retrieve_by_uri(request: Request, archive: TheArchive) -> Response:
    """One instance, as a picture or as a file."""
    given = request.query_params
    if given.get("requestType", "").upper() != "WADO":
        raise HTTPException(400, "requestType must be WADO.")
    if missing := [name for name in _UIDS if not given.get(name)]:
        raise HTTPException(400, f"The request has no {' and no '.join(missing)}.")
    for name in _REFUSED:
        if given.get(name, "no").lower() not in ("no", ""):
            raise HTTPException(400, f"The {name} parameter is not supported.")
    [instance] = locate(archive, *(given[name] for name in _UIDS))
    contents = Contents(archive, instance)
    accepted = parse_accept(given["contentType"]) if given.get("contentType") else acceptable(request)

    if _wants_file(request, contents, accepted):
        _, chunks = file_of(archive, instance, [given.get("transferSyntax")])
        return streamed(chunks, DICOM)
    if reply := as_it_is(request, contents, accepted):
        return reply
    media_type, _ = picture_type(accepted)
    indexes = frame_indexes(given.get("frameNumber") or "1", contents.frames.count)
    [picture] = contents.pictures(indexes[:1], _view(request, contents, media_type))
    return Response(picture, headers=ignored_parameters(request), media_type=media_type)


def _wants_file(request: Request, contents: Contents, accepted: list[MediaType]) -> bool:
    """Left to us, a single frame is rendered, a PDF is given as such, and all else is DICOM."""
    header = contents.header
    if header.pixel_data and not is_video(header.transfer_syntax):
        rendered = contents.frames.count == 1 or "frameNumber" in request.query_params
    else:
        rendered = bool(pdf_span(header.dataset))
    for media in accepted:
        if media.name == DICOM or (media.covers(DICOM) and not rendered):
            return True
        if "contentType" in request.query_params and any(map(media.covers, (*MEDIA_TYPES, PDF))):
            return False
    return False


def _view(request: Request, contents: Contents, media_type: str) -> View:
    given = request.query_params
    view = View(media_type, viewport=(side("columns", given.get("columns")), side("rows", given.get("rows"))))
    if text := given.get("imageQuality"):
        view = replace(view, quality=whole_number("imageQuality", text, 1, 100))
    if given.get("windowCenter") or given.get("windowWidth"):
        view = replace(view, window=window_of(given.get("windowCenter", ""), given.get("windowWidth", "")))
    if text := given.get("region"):
        edges = [decimal("Each edge of the region", part) for part in text.split(",")]
        if len(edges) != 4 or not (0 <= edges[0] < edges[2] <= 1 and 0 <= edges[1] < edges[3] <= 1):
            raise HTTPException(400, f"region must be {_PARAMETERS['region']}.")
        rows, columns, _ = SampleFormat.of(contents.header.dataset).shape
        left, top, right, bottom = (edge * size for edge, size in zip(edges, (columns, rows) * 2, strict=True))
        view = replace(view, region=Region(left, top, right - left, bottom - top))
    return view
