"""Migrations from other archives."""

import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Response
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from slicevault.archive.transfers import migrating, remotes
from slicevault.archive.transfers.migrating import MOST_TRANSFERS, Limits, Status
from slicevault.archive.transfers.migration_report import report_chunks
from slicevault.catalog import listing
from slicevault.catalog.migrations import StudyState
from slicevault.settings.hours import read_hours
from slicevault.web.api.paging import Id, Page, Paging, page_of
from slicevault.web.dependencies import TheActor, TheArchive
from slicevault.web.streaming import streamed

admin_router = APIRouter(prefix="/migrations", tags=["Migration"])


def _day(given: Any) -> datetime.date:
    """Pydantic would take YYYYMMDD for a count of seconds."""
    return datetime.date.fromisoformat(str(given))


Day = Annotated[datetime.date, BeforeValidator(_day)]


class Steering(BaseModel):
    """What is left out stays as it is."""

    model_config = ConfigDict(extra="forbid")

    transfers: int | None = Field(default=None, ge=1, le=MOST_TRANSFERS, description="Studies at once")
    hours: Annotated[str, AfterValidator(read_hours)] | None = Field(default=None, examples=["19:00-07:00"])
    uses_get: bool | None = None
    is_paused: bool | None = None

    def limits(self) -> Limits:
        return Limits(**self.model_dump(include=set(Steering.model_fields)))


class NewMigration(Steering):
    source: str = Field(description="A peer's AE title, or a DICOMweb URL that is in the settings")
    first_day: Day | None = None
    last_day: Day | None = None


class UnfinishedStudy(BaseModel):
    id: int
    study_instance_uid: str
    study_date: str
    state: StudyState
    at_source: int
    here: int
    detail: str


@admin_router.get("")
def list_migrations(archive: TheArchive) -> list[Status]:
    """Those under way, and the latest that have ended."""
    return migrating.latest(archive)


@admin_router.post("", status_code=202)
def start_migration(archive: TheArchive, actor: TheActor, wanted: NewMigration) -> Status:
    """If one from that source is under way, that is the one returned."""
    source = remotes.require_configured(archive, wanted.source)
    started = migrating.start(archive, actor, source, wanted.first_day, wanted.last_day, wanted.limits())
    return migrating.status_of(archive, started)


@admin_router.get("/{migration}")
def show_migration(archive: TheArchive, migration: Id) -> Status:
    return migrating.status_of(archive, migration)


@admin_router.patch("/{migration}")
def steer_migration(archive: TheArchive, actor: TheActor, migration: Id, wanted: Steering) -> Status:
    migrating.set_limits(archive, actor, migration, wanted.limits())
    return migrating.status_of(archive, migration)


@admin_router.delete("/{migration}", status_code=204)
def remove_migration(archive: TheArchive, actor: TheActor, migration: Id) -> None:
    """Cancel it if it is under way, and forget its report. What it has fetched stays."""
    migrating.cancel(archive, actor, migration)


@admin_router.get("/{migration}/problems")
def list_unfinished_studies(archive: TheArchive, migration: Id, paging: Paging) -> Page[UnfinishedStudy]:
    migrating.status_of(archive, migration)
    return page_of(UnfinishedStudy, archive, listing.studies_not_migrated(migration), paging)


@admin_router.get("/{migration}/report.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_migration_report(archive: TheArchive, migration: Id) -> Response:
    chunks = report_chunks(archive, migrating.status_of(archive, migration))
    return streamed(chunks, "text/csv", {"Content-Disposition": f'attachment; filename="migration-{migration}.csv"'})
