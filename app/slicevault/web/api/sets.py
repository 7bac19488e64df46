"""Sets and their jobs. Times are seconds since 1970."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, ConfigDict, Field

from slicecodecs.auto import Trial
from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.handle import Archive
from slicevault.archive.jobs import admin_requests
from slicevault.archive.packing import older_sets
from slicevault.catalog import JobState, SetState, listing
from slicevault.web.api.paging import MOST_ID, NO_NUL, Id, Page, Paging, page_of, row_of
from slicevault.web.dependencies import TheActor, TheArchive

router = APIRouter(tags=["Sets and jobs"])
admin_router = APIRouter(tags=["Sets and jobs"])

Named = Annotated[bool, Query(description="Give each `subject`. The audit log counts that as a query")]


class Subject(BaseModel):
    """Of one instance in a set, which may also hold related series."""

    patient_name: str
    patient_id: str
    modality: str
    series_number: int | None
    series_description: str


class Set(BaseModel):
    id: int
    subject: Subject | None = None
    modality: str
    layout: str = Field(description="Of its pixels, or `bytes`")
    state: SetState
    instance_count: int
    original_bytes: int
    stored_bytes: int
    saved_by_guides: int = Field(description="Bytes saved by coding related series together, going by a sample")
    codec: str | None
    max_error: int
    trials: list[Trial] | None = Field(description="What `auto` tried")
    last_arrival: float
    packed_at: float | None
    verified_at: float | None = Field(description="0 while a check is waited for")
    damage: str | None
    error: str | None


class Member(BaseModel):
    id: int
    set_id: int
    study_instance_uid: str
    series_instance_uid: str
    sop_instance_uid: str
    instance_number: int | None
    size: int
    member: int | None = Field(description="Its place in the pack")
    cluster: int | None = Field(description="The SRC set that it is in")
    fault: str | None = Field(description="What was wrong with it when it came")
    damage: str | None
    lossless_reason: str | None = Field(description="Why a near-lossless rule left it alone")
    kept_reason: str | None = Field(description="Why its compressed frames stay as they came")
    source_uid: str | None = Field(description="The instance that this near-lossless one replaced")


class Job(BaseModel):
    id: int
    kind: str
    set_id: int
    subject: Subject | None = None
    state: JobState
    attempts: int
    progress: float
    created_at: float
    due_at: float | None
    finished_at: float | None
    error: str | None


class Choice(BaseModel):
    model_config = ConfigDict(extra="forbid")

    codec: str | None = Field(default=None, max_length=64, description="By default, the rules choose")
    options: dict[str, Any] = Field(default={})


class Closed(BaseModel):
    sets: list[int]


class Repacking(BaseModel):
    is_running: bool
    started_at: float | None = Field(description="Of the present run, or the last")
    sets_done: int
    bytes_before: int = Field(description="What those sets took")
    bytes_after: int
    sets_left: int = Field(description="How many sets are still as an earlier release packed them")


def require_set(archive: Archive, set_id: int) -> Set:
    """Raises NotFoundError."""
    return row_of(Set, archive, listing.SETS, set_id)


def _name(archive: Archive, actor: Actor, items: list[tuple[int, Set | Job]]) -> None:
    """Each item comes with its set's id."""
    if items:
        audit_log.record(archive, actor, "query")
    with archive.catalog.read() as connection:
        subjects = listing.subjects_of(connection, {set_id for set_id, _ in items})
    for set_id, item in items:
        item.subject = Subject.model_validate(subjects[set_id]) if set_id in subjects else None


@router.get("/sets")
def list_sets(
    archive: TheArchive,
    actor: TheActor,
    paging: Paging,
    named: Named = False,
    state: SetState | None = None,
    series: Annotated[str | None, Query(pattern=NO_NUL, description="A Series Instance UID")] = None,
    damaged: Annotated[bool, Query(description="Only those whose pack failed its last check")] = False,
) -> Page[Set]:
    page = page_of(Set, archive, listing.sets_with(series, only_damaged=damaged).where(state=state), paging)
    if named:
        _name(archive, actor, [(each.id, each) for each in page.items])
    return page


@router.get("/sets/{set_id}")
def show_set(archive: TheArchive, actor: TheActor, set_id: Id, named: Named = False) -> Set:
    found = require_set(archive, set_id)
    if named:
        _name(archive, actor, [(set_id, found)])
    return found


@router.get("/sets/{set_id}/instances")
def list_members(archive: TheArchive, paging: Paging, set_id: Id) -> Page[Member]:
    require_set(archive, set_id)
    return page_of(Member, archive, listing.INSTANCES.where(set_id=set_id), paging)


@router.get("/damaged")
def list_damaged(archive: TheArchive, paging: Paging) -> Page[Member]:
    """Instances that cannot be read. Sending a good copy again repairs one."""
    return page_of(Member, archive, listing.damaged_instances(), paging)


@router.get("/jobs")
def list_jobs(
    archive: TheArchive,
    actor: TheActor,
    paging: Paging,
    named: Named = False,
    state: JobState | None = None,
    set_id: Annotated[int | None, Query(ge=1, le=MOST_ID)] = None,
) -> Page[Job]:
    page = page_of(Job, archive, listing.JOBS.where(state=state, set_id=set_id), paging)
    if named:
        _name(archive, actor, [(each.set_id, each) for each in page.items])
    return page


@router.get("/jobs/{job_id}")
def show_job(archive: TheArchive, job_id: Id) -> Job:
    return row_of(Job, archive, listing.JOBS, job_id)


@router.get("/repack")
def show_repacking(archive: TheArchive) -> Repacking:
    """How far the repacking of an earlier release's sets is, and what it has saved."""
    return Repacking.model_validate(older_sets.state(archive), from_attributes=True)


@admin_router.post("/repack", status_code=202)
def start_repacking(archive: TheArchive, actor: TheActor) -> Repacking:
    """Repack the sets of an earlier release, behind all other work."""
    older_sets.start(archive, actor)
    return show_repacking(archive)


@admin_router.delete("/repack")
def stop_repacking(archive: TheArchive, actor: TheActor) -> Repacking:
    """Stop that. Sets that are being packed are finished."""
    older_sets.stop(archive, actor)
    return show_repacking(archive)


@admin_router.post("/sets/pack", status_code=202)
def pack_now(archive: TheArchive, actor: TheActor) -> Closed:
    """Pack every open set, without waiting for it to go quiet."""
    return Closed(sets=admin_requests.pack_now(archive, actor))


@admin_router.post("/sets/{set_id}/pack", status_code=202)
def pack_set(archive: TheArchive, actor: TheActor, set_id: Id, choice: Choice | None = None) -> Job:
    """Pack one set now, or pack it again with another codec."""
    choice = choice or Choice()
    return show_job(archive, admin_requests.request_packing(archive, actor, set_id, choice.codec, choice.options))


@admin_router.post("/jobs/{job_id}/retry", status_code=202)
def retry_job(archive: TheArchive, actor: TheActor, job_id: Id) -> Job:
    admin_requests.retry(archive, actor, job_id)
    return show_job(archive, job_id)
