"""The audit log as a spreadsheet."""

import csv
import io
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response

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
    yield ",".join(("time", *_TEXTS, "instances\r\n")).encode("utf-8-sig")  # Excel needs the mark to read UTF-8.
    before = None
    while True:
        with archive.catalog.read() as connection:
            rows, before = wanted.page(connection, _PAGE_ROWS, before)
        text = io.StringIO()
        # Everything is quoted, since in some countries a spreadsheet also splits at semicolons.
        csv.writer(text, quoting=csv.QUOTE_ALL).writerows(
            (_time(row["at"]), *(_as_text(row[name]) for name in _TEXTS), row["count"] or "") for row in rows
        )
        yield text.getvalue().encode()
        if before is None:
            return


def _time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _as_text(value: str) -> str:
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r", "\n") else value
