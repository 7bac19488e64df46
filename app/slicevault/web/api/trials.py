"""What would happen to a set under other codecs, and what its own codec has made of it."""

import base64
from typing import Annotated, Literal, TypeVar

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel, ConfigDict, Field

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval.reference_images import references_of
from slicevault.archive.trials import codec_trials
from slicevault.catalog.jobs import COMPARE, NEAR_LOSSLESS
from slicevault.defaults import DEFAULT_CODEC
from slicevault.dicom.rendering.picture import PNG
from slicevault.web.api.paging import MOST_ID, Id
from slicevault.web.api.sets import Job, require_set, show_job
from slicevault.web.dependencies import TheActor, TheArchive

router = APIRouter(tags=["Sets and jobs"])
admin_router = APIRouter(tags=["Sets and jobs"])


class Findings(BaseModel):
    job: Job
    sample_frames: int | None = None
    sample_bytes: int | None = Field(default=None, description="Of the pixels that were tried")
    pixel_bytes: int | None = Field(default=None, description="Of the whole set, which the estimates are for")


class Measure(BaseModel):
    codec: str
    estimated_bytes: int
    encode_seconds: float = Field(description="For the sample, fitting included")
    decode_seconds: float


class Comparison(Findings):
    measures: list[Measure] = Field(default=[], description="Grows while the job runs")
    standards: list[Measure] = Field(default=[], description="JPEG-LS and JPEG 2000, which a set cannot be packed with")


class Bound(BaseModel):
    model_config = ConfigDict(extra="forbid")

    codec: str = Field(default=DEFAULT_CODEC, min_length=1, max_length=64)
    max_error: int = Field(ge=1)


class NearLosslessTrial(Findings):
    codec: str
    max_error: int
    lossless_reason: str | None = Field(default=None, description="Why a rule would leave this image alone")
    lossless_bytes: int | None = None
    near_lossless_bytes: int | None = None
    peak_error: int | None = None
    rms_error: float | None = None


class ReferenceImages(BaseModel):
    clusters: int = Field(description="How many the set has")
    frames: int = Field(description="In this one")
    images: dict[str, str] = Field(description="PNGs in Base64, by name")


_Findings = TypeVar("_Findings", bound=Findings)


@admin_router.post("/sets/{set_id}/comparison", status_code=202)
def compare_codecs(archive: TheArchive, actor: TheActor, set_id: Id) -> Job:
    """Have a worker try every codec on a sample of the set. Nothing stored changes."""
    return show_job(archive, codec_trials.start(archive, actor, set_id, COMPARE))


@router.get("/sets/{set_id}/comparison")
def show_comparison(archive: TheArchive, set_id: Id) -> Comparison | None:
    return _latest(Comparison, archive, set_id, COMPARE)


@admin_router.post("/sets/{set_id}/near-lossless-trial", status_code=202)
def try_near_lossless(archive: TheArchive, actor: TheActor, set_id: Id, bound: Bound) -> Job:
    """Have a worker code a sample of the set within an error bound. Nothing stored changes."""
    return show_job(archive, codec_trials.start(archive, actor, set_id, NEAR_LOSSLESS, bound.codec, bound.max_error))


@router.get("/sets/{set_id}/near-lossless-trial")
def show_near_lossless_trial(archive: TheArchive, set_id: Id) -> NearLosslessTrial | None:
    return _latest(NearLosslessTrial, archive, set_id, NEAR_LOSSLESS)


@router.get(
    "/sets/{set_id}/near-lossless-trial/{picture}", response_class=Response, responses={200: {"content": {PNG: {}}}}
)
def show_trial_picture(
    archive: TheArchive, actor: TheActor, set_id: Id, picture: Literal["original", "result", "difference"]
) -> Response:
    """In the difference, black is no change and white is `max_error`."""
    return Response(codec_trials.picture(archive, actor, set_id, picture), media_type=PNG)


@router.get("/sets/{set_id}/references/{cluster}")
def show_reference_images(
    archive: TheArchive, actor: TheActor, set_id: Id, cluster: Annotated[int, Path(ge=0, le=MOST_ID)]
) -> ReferenceImages:
    """What the members of one cluster of an SRC set are predicted from. Clusters count from 0."""
    found, clusters = references_of(archive, actor, set_id, cluster)
    images = {name: base64.b64encode(png).decode() for name, png in found.images.items()}
    return ReferenceImages(clusters=clusters, frames=found.frames, images=images)


def _latest(model: type[_Findings], archive: Archive, set_id: int, kind: str) -> _Findings | None:
    require_set(archive, set_id)
    row = codec_trials.latest(archive, set_id, kind)
    return model(job=Job.model_validate(row), **row["findings"]) if row else None
