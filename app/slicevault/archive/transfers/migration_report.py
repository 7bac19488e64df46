"""A migration's report as CSV: a line for each study, and one for each doubt about the source's list."""

from collections.abc import Iterator

from slicevault.archive import spreadsheets
from slicevault.archive.handle import Archive
from slicevault.archive.transfers.migrating import Status
from slicevault.catalog import migrations

_COLUMNS = ("study_instance_uid", "study_date", "state", "at_source", "here", "missing", "refused", "in_conflict")
_PAGE_ROWS = 5000


def report_chunks(archive: Archive, status: Status) -> Iterator[bytes]:
    yield spreadsheets.heading(*_COLUMNS, "detail", "instances_not_here")
    gaps = [
        *filter(None, [status.error]),
        *status.doubts,
        *(["The listing has not ended."] if status.is_listing else []),
    ]
    yield spreadsheets.lines(("", "", "unlisted", *[""] * (len(_COLUMNS) - 3), gap, "") for gap in gaps)
    last = 0
    while True:
        with archive.catalog.read() as connection:
            rows = migrations.studies_after(connection, status.id, last, _PAGE_ROWS)
        if not rows:
            return
        yield spreadsheets.lines(
            (*(getattr(row, name) for name in _COLUMNS), row.detail or "", " ".join(row.absent or ())) for row in rows
        )
        last = rows[-1].id
