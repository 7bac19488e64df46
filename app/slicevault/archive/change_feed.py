"""Reads the feed of changes, and keeps it numbered and trimmed."""

import contextlib
from typing import Any

from slicevault.archive.handle import Archive
from slicevault.catalog import CatalogError, changes

_MOST_BATCHES = 20  # at one time


class StaleCursorError(LookupError):
    def __init__(self) -> None:
        super().__init__(
            "Changes after this cursor are lost: it is older than changes_days, or the catalog has been rebuilt or "
            "restored since. Take a new cursor from /api/v1/changes/latest, and then search for what you missed."
        )


def changes_after(archive: Archive, cursor: int, limit: int) -> list[dict[str, Any]]:
    with contextlib.suppress(CatalogError):  # What has its number can be read all the same.
        settle(archive)
    with archive.catalog.read() as connection:
        if not changes.is_cursor(connection, cursor):
            raise StaleCursorError
        return changes.following(connection, cursor, limit)


def latest_cursor(archive: Archive) -> int:
    settle(archive)
    with archive.catalog.read() as connection:
        return changes.latest(connection)


def settle(archive: Archive) -> None:
    for _ in range(_MOST_BATCHES):
        with archive.catalog.read() as connection:
            if not changes.needs_settling(connection, archive.settings.quiet_seconds):
                return
        with archive.catalog.write("changes") as connection:
            changes.settle_some(connection, archive.settings.quiet_seconds)


def tend_changes(archive: Archive) -> None:
    settle(archive)
    with archive.catalog.read() as connection:
        last = changes.last_expired(connection, archive.settings.changes_days * 86400)
    if last:
        with archive.catalog.write("changes") as connection:
            changes.trim(connection, last)
