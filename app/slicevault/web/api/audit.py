"""The audit log, in pages and as a spreadsheet."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, Field

from slicevault.archive import spreadsheets
from slicevault.archive.audit_log import Action
from slicevault.archive.handle import Archive
from slicevault.catalog.audit import Entries
from slicevault.web.api.paging import NO_NUL, Page, Paging, page_of
from slicevault.web.dependencies import TheArchive
from slicevault.web.streaming import streamed

admin_router = APIRouter(tags=["Access"])

_TEXTS = ("actor", "address", "action", "subject")
_PAGE_ROWS = 5000


class AuditEntry(BaseModel):
    id: int
    at: float
    actor: str
    address: str
    action: Action
    subject: str
    count: int = Field(description="Of instances. 0: not counted, and the entry stands for a minute of the same.")


def _wanted(
    action: Action | None = None,
    subject: Annotated[str | None, Query(pattern=NO_NUL, description="Usually a Study Instance UID")] = None,
    actor: Annotated[str | None, Query(pattern=NO_NUL, description="A token's name or an AE title, exactly")] = None,
    since: Annotated[float | None, Query(allow_inf_nan=False, description="In seconds since 1970")] = None,
    until: Annotated[float | None, Query(allow_inf_nan=False, description="The first moment to leave out")] = None,
) -> Entries:
    return Entries(action=action, subject=subject, actor=actor, since=since, until=until)


Wanted = Annotated[Entries, Depends(_wanted)]


@admin_router.get("/audit")
def list_audit_entries(archive: TheArchive, paging: Paging, wanted: Wanted) -> Page[AuditEntry]:
    return page_of(AuditEntry, archive, wanted, paging)


@admin_router.get("/audit.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_audit_log(archive: TheArchive, wanted: Wanted) -> Response:
    """Newest first. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return streamed(_chunks(archive, wanted), "text/csv", {"Content-Disposition": 'attachment; filename="audit.csv"'})


def _chunks(archive: Archive, wanted: Entries) -> Iterator[bytes]:
    yield spreadsheets.heading("time", *_TEXTS, "instances")
    before = None
    while True:
        with archive.catalog.read() as connection:
            rows, before = wanted.page(connection, _PAGE_ROWS, before)
        yield spreadsheets.lines(
            (_time(row["at"]), *(row[name] for name in _TEXTS), row["count"] or "") for row in rows
        )
        if before is None:
            return


def _time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
