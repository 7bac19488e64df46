"""Uploads that need nothing but curl."""

from collections import Counter
from typing import Literal

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, Field

from slicevault.archive.demo.sample_study import add_sample_study
from slicevault.archive.import_export.zip_files import finish_file_or_zip
from slicevault.archive.ingest.upload import Receipt, RefusedError, Result, UnavailableError
from slicevault.dicom.attributes.uids import MEDIA_DIRECTORY
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.media import parse_media_type
from slicevault.web.receiving import receive_named, status_of

router = APIRouter(tags=["Instances"])

FileOutcome = Literal["stored", "duplicate", "conflict", "skipped", "refused", "unavailable"]
_BODY = {"schema": {"type": "string", "format": "binary"}}
_FORM = {"schema": {"type": "object", "properties": {"file": {"type": "array", "items": _BODY["schema"]}}}}


class FileResult(BaseModel):
    name: str = Field(description="Inside a ZIP; otherwise empty, and results are in the order of the files")
    outcome: FileOutcome = Field(description="What is not DICOM is skipped. After `unavailable`, try again later.")
    detail: str | None = None
    study_instance_uid: str | None = None
    series_instance_uid: str | None = None
    sop_instance_uid: str | None = None


class Uploaded(BaseModel):
    counts: dict[FileOutcome, int]
    files: list[FileResult]


@router.post(
    "/instances",
    responses={status: {"model": Uploaded} for status in (202, 400, 409, 413, 503, 507)},
    openapi_extra={
        "requestBody": {"content": {"application/dicom": _BODY, "application/zip": _BODY, "multipart/form-data": _FORM}}
    },
)
async def upload(request: Request, response: Response, archive: TheArchive) -> Uploaded:
    """The body is a DICOM file, a ZIP, or a form of either. 202 means that some DICOM files were not stored."""
    media, boundary = parse_media_type(request.headers.get("Content-Type", "")), None
    if media.name.startswith("multipart/") and not (boundary := media.parameters.get("boundary")):
        raise HTTPException(400, "The Content-Type has no boundary parameter.")
    named = await receive_named(request, archive, boundary, lambda each: finish_file_or_zip(archive, each))
    files = [_described(name, result) for name, result in named]
    response.status_code = status_of(
        [result for (_, result), file in zip(named, files, strict=True) if file.outcome != "skipped"]
    )
    return Uploaded(counts=Counter(file.outcome for file in files), files=files)


class SampleStudy(BaseModel):
    study_instance_uid: str


@router.post("/sample-study", status_code=201)
def add_sample(archive: TheArchive, actor: TheActor) -> SampleStudy:
    """Generate and store a synthetic PET/CT study, which is labelled as such."""
    try:
        return SampleStudy(study_instance_uid=add_sample_study(archive, actor))
    except UnavailableError as error:
        raise HTTPException(507 if error.disk_full else 503, str(error)) from None


def _described(name: str, result: Result) -> FileResult:
    if isinstance(result, Receipt):
        return FileResult(
            name=name,
            outcome=result.outcome.value,
            detail=result.conflict or result.fault,
            study_instance_uid=result.identity.study_instance_uid,
            series_instance_uid=result.identity.series_instance_uid,
            sop_instance_uid=result.identity.sop_instance_uid,
        )
    if not isinstance(result, RefusedError):
        return FileResult(name=name, outcome="unavailable", detail=str(result))
    harmless = (not result.is_dicom and not result.cut_short) or result.sop_class_uid == MEDIA_DIRECTORY
    return FileResult(name=name, outcome="skipped" if harmless else "refused", detail=str(result))
