"""The audit log as a spreadsheet."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response

from slicevault.archive import spreadsheets
from slicevault.archive.audit_log import Action
from slicevault.archive.handle import Archive
from slicevault.catalog.listing import AUDIT_ENTRIES, Listing
from slicevault.web.api.paging import NO_NUL
from slicevault.web.dependencies import TheArchive
from slicevault.web.streaming import streamed

admin_router = APIRouter(tags=["Access"])

_TEXTS = ("actor", "address", "action", "subject")
_PAGE_ROWS = 5000


@admin_router.get("/audit.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_audit_log(
    archive: TheArchive, action: Action | None = None, subject: Annotated[str | None, Query(pattern=NO_NUL)] = None
) -> Response:
    """Newest first. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    wanted = AUDIT_ENTRIES.where(action=action, subject=subject)
    return streamed(_chunks(archive, wanted), "text/csv", {"Content-Disposition": 'attachment; filename="audit.csv"'})


def _chunks(archive: Archive, wanted: Listing) -> Iterator[bytes]:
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
