"""What fills the archive, how fast, and how long the disk will last."""

import shutil
import time
from dataclasses import dataclass

from slicevault.archive.handle import Archive
from slicevault.catalog import clocks, history, packs
from slicevault.catalog.history import Arrivals, Point, Share
from slicevault.catalog.totals import totals

_DAY = 86400
_POINT_SECONDS = 60
_TREND_DAYS = 30


@dataclass(frozen=True)
class Disk:
    """The one that holds the objects or, with S3, the data folder."""

    total_bytes: int
    free_bytes: int
    reserved_bytes: int  # Ingest stops when less is free.
    holds_objects: bool  # False with S3
    growth_bytes_per_day: float | None  # None until there is a day of history
    days_until_full: float | None  # None also if the archive is not growing on this disk


@dataclass(frozen=True)
class Checks:
    last_at: float | None
    every_days: float
    damaged_packs: int


@dataclass(frozen=True)
class Usage:
    shares: list[Share]
    other_stored_bytes: int  # in no share: conflicts, records of deletions and corrections, objects about to be removed
    last_hour: Arrivals
    last_day: Arrivals
    disk: Disk
    checks: Checks


def note_size(archive: Archive) -> None:
    """One caller in each minute adds a point to the history."""
    if clocks.take_turn(archive.catalog, "history", _POINT_SECONDS):
        with archive.catalog.read() as connection:
            now = totals(connection)
        with archive.catalog.write("history") as connection:
            history.add(connection, Point(int(time.time()), now.original_bytes, now.stored_bytes))


def sizes(archive: Archive, days: float) -> list[Point]:
    """Oldest first."""
    with archive.catalog.read() as connection:
        return history.since(connection, time.time() - days * _DAY)


def usage_of(archive: Archive) -> Usage:
    with archive.catalog.read() as connection:
        shares = history.shares(connection)
        return Usage(
            shares=shares,
            other_stored_bytes=max(0, totals(connection).stored_bytes - sum(share.stored_bytes for share in shares)),
            last_hour=history.arrivals(connection, 3600),
            last_day=history.arrivals(connection, _DAY),
            disk=_disk(archive, history.since(connection, time.time() - _TREND_DAYS * _DAY)),
            checks=Checks(
                last_at=packs.latest_check(connection),
                every_days=archive.settings.scrub_days,
                damaged_packs=packs.count_damaged(connection),
            ),
        )


def _disk(archive: Archive, trend: list[Point]) -> Disk:
    total, _, free = shutil.disk_usage(archive.disks()[-1])
    reserved, local = archive.settings.min_free_megabytes << 20, not archive.settings.s3_url
    growth = days_left = None
    if trend and (days := (trend[-1].at - trend[0].at) / _DAY) >= 1:
        growth = (trend[-1].stored_bytes - trend[0].stored_bytes) / days
        days_left = max(0, free - reserved) / growth if local and growth > 0 else None
    return Disk(
        total_bytes=total,
        free_bytes=free,
        reserved_bytes=reserved,
        holds_objects=local,
        growth_bytes_per_day=growth,
        days_until_full=days_left,
    )
