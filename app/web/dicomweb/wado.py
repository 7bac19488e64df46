"""WADO-RS for studies, series and instances (PS3.18 section 10.4)."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import StreamingResponse

from app.archive import retrieval
from app.archive.archive import Archive
from app.catalog.instances import Instance
from app.dicom.header import EXPLICIT_LITTLE
from app.dicom.transcode import can_transcode
from app.web.dependencies import TheArchive
from app.web.media import DICOM, MediaType, parse_accept
from app.web.multipart import Part
from app.web.streaming import multipart_reply, streamed
from app.web.urls import base_url, resource_url

router = APIRouter()

STUDY = "/studies/{study}"
SERIES = STUDY + "/series/{series}"
INSTANCE = SERIES + "/instances/{instance}"


def _located(request: Request, archive: TheArchive) -> list[Instance]:
    uids = request.path_params
    found = retrieval.locate(archive, uids["study"], uids.get("series"), uids.get("instance"))
    if not found:
        raise HTTPException(
            404, f"The archive has no such {next(k for k in ('instance', 'series', 'study') if k in uids)}."
        )
    return found


Located = Annotated[list[Instance], Depends(_located)]


def acceptable(request: Request) -> list[MediaType]:
    return parse_accept(request.query_params.get("accept") or request.headers.get("Accept"))


@router.get(STUDY)
@router.get(SERIES)
@router.get(INSTANCE)
def retrieve(request: Request, archive: TheArchive, found: Located) -> StreamingResponse:
    single, accepted = "instance" in request.path_params, acceptable(request)
    usable = [media for media in accepted if media.covers_multipart_of(DICOM) or (single and media.name == DICOM)]
    if not usable:
        raise HTTPException(406, f'Instances are given as multipart/related; type="{DICOM}".')
    syntaxes = [_syntax_for(instance, usable) for instance in found]  # A refusal comes before any byte.
    if usable[0].name == DICOM:
        return streamed(retrieval.file_in(archive, found[0], syntaxes[0]), f"{DICOM}; transfer-syntax={syntaxes[0]}")
    return multipart_reply(DICOM, _parts(archive, found, syntaxes, base_url(request)))


def _syntax_for(instance: Instance, accepted: list[MediaType]) -> str:
    stored = instance.transfer_syntax_uid
    for media in accepted:
        wanted = media.parameters.get("transfer-syntax")
        convertible = instance.fault is None and can_transcode(stored, wanted or EXPLICIT_LITTLE)
        if wanted in ("*", stored) or (wanted is None and not convertible):
            return stored
        if convertible:
            return wanted or EXPLICIT_LITTLE
    raise HTTPException(
        406,
        f"Instance {instance.sop_instance_uid} is in {stored}, and cannot be converted to what was asked. "
        "Ask for transfer-syntax=*.",
    )


def _parts(archive: Archive, found: list[Instance], syntaxes: list[str], base: str) -> Iterator[Part]:
    for instance, syntax in zip(found, syntaxes, strict=True):
        uids = (instance.study_instance_uid, instance.series_instance_uid, instance.sop_instance_uid)
        headers = {"Content-Type": f"{DICOM}; transfer-syntax={syntax}", "Content-Location": resource_url(base, *uids)}
        yield headers, retrieval.file_in(archive, instance, syntax, "pack" if len(found) > 1 else "member")
