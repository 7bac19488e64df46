"""Starts, steers and watches migrations."""

import datetime
from dataclasses import dataclass

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.catalog import Connection, leases, migrations
from slicevault.catalog.migrations import Migration, State

EARLIEST_DAY, LATEST_DAY = "19000101", "29991231"  # Some sources cannot take a range with an open end.
DEFAULT_TRANSFERS, MOST_TRANSFERS = 2, 16
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Limits:
    """None leaves one as it is."""

    transfers: int | None = None
    hours: str | None = None
    uses_get: bool | None = None
    is_paused: bool | None = None


@dataclass(frozen=True)
class Status:
    id: int
    source: str
    first_day: str  # YYYYMMDD, or empty
    last_day: str
    transfers: int
    hours: str
    uses_get: bool
    state: State
    created_at: float
    finished_at: float | None
    waiting_for: str | None
    error: str | None  # what ended it early
    is_listing: bool  # More studies may be found.
    studies: int
    complete: int
    missing: int
    refused: int
    conflict: int
    doubts: list[str]  # parts of the source that may have more studies than it would list
    fetched: int  # instances
    fetched_bytes: int
    active_seconds: float
    seconds_left: float | None  # of active time, for the studies that have been listed
    is_all_here: bool

    @property
    def done(self) -> int:
        return self.complete + self.missing + self.refused + self.conflict


def lease_name(migration: int) -> str:
    return f"migrate {migration}"


def start(
    archive: Archive, actor: Actor, source: str, first: datetime.date | None, last: datetime.date | None, limits: Limits
) -> int:
    """Or rejoins the one that is under way."""
    days = {"first_day": _as_stored(first), "last_day": _as_stored(last)}
    if first and last and first > last:
        raise StateError("The first day is after the last.")
    with archive.catalog.write(migrations.LOCK) as connection:
        if found := _under_way(connection, source):
            if (first or last) and days != {name: getattr(found, name) for name in days}:
                raise StateError(f"A migration from {source} is under way, for other dates. Let it end, or cancel it.")
            migration = found.id
        else:
            span = f"{days['first_day'] or EARLIEST_DAY}-{days['last_day'] or LATEST_DAY}"
            values = {"source": source, "hours": "", "transfers": DEFAULT_TRANSFERS, **days}
            migration = migrations.add(connection, values, {"StudyDate": span} if first or last else {})
            audit_log.add(connection, actor, "change", f"started migration {migration} from {source}")
        _set_limits(connection, actor, migration, limits)
    return migration


def under_way(archive: Archive, source: str) -> int:
    with archive.catalog.read() as connection:
        if found := _under_way(connection, source):
            return found.id
    raise NotFoundError(f"No migration from {source} is under way.")


def set_limits(archive: Archive, actor: Actor, migration: int, limits: Limits) -> None:
    with archive.catalog.write(migrations.LOCK) as connection:
        if _require(connection, migration).state == State.ENDED:
            raise StateError("That migration has ended. Start another.")
        _set_limits(connection, actor, migration, limits)


def cancel(archive: Archive, actor: Actor, migration: int) -> None:
    """Its report goes too. What it has fetched stays."""
    with archive.catalog.write(migrations.LOCK) as connection:
        source = _require(connection, migration).source
        migrations.remove(connection, migration)
        audit_log.add(connection, actor, "change", f"removed migration {migration} from {source}")


def status_of(archive: Archive, migration: int) -> Status:
    with archive.catalog.read() as connection:
        return _status(connection, _require(connection, migration))


def latest(archive: Archive) -> list[Status]:
    with archive.catalog.read() as connection:
        return [_status(connection, each) for each in migrations.latest(connection, _MOST_SHOWN)]


def note_refused(archive: Archive, sop_instance_uid: str, cause: str) -> None:
    """For the report of any migration that is under way."""
    with archive.catalog.read() as connection:
        if not sop_instance_uid or not migrations.unfinished(connection):
            return
    with archive.catalog.write(migrations.LOCK) as connection:
        migrations.note_refusal(connection, sop_instance_uid, cause)


def _set_limits(connection: Connection, actor: Actor, migration: int, limits: Limits) -> None:
    state = None if limits.is_paused is None else State.PAUSED if limits.is_paused else State.RUNNING
    given = {"transfers": limits.transfers, "hours": limits.hours, "uses_get": limits.uses_get, "state": state}
    if values := {name: value for name, value in given.items() if value is not None}:
        migrations.change(connection, migration, **values)
        words = {
            "transfers": f"{limits.transfers} at once",
            "hours": limits.hours or "at any hour",
            "uses_get": "by C-GET" if limits.uses_get else "by C-MOVE if it can",
            "state": "paused" if limits.is_paused else "running",
        }
        said = ", ".join(words[name] for name in values)
        audit_log.add(connection, actor, "change", f"set migration {migration}: {said}")


def _status(connection: Connection, row: Migration) -> Status:
    values = {name: value for name, value in row._asdict().items() if name not in ("longest_answer", "queries")}
    done, has_ended = migrations.studies_done(row), row.state == State.ENDED
    values["state"], doubts = State(row.state), migrations.doubts(connection, row)
    if row.state == State.RUNNING and lease_name(row.id) not in leases.taken(connection):
        values["waiting_for"] = "No listener has taken it up yet."
    return Status(
        **values,
        is_listing=not has_ended and migrations.next_query(connection, row.id) is not None,
        doubts=doubts,
        seconds_left=row.active_seconds * (row.studies - done) / done if done and not has_ended else None,
        is_all_here=has_ended and not row.error and not doubts and row.complete == row.studies,
    )


def _under_way(connection: Connection, source: str) -> Migration | None:
    return next((each for each in migrations.unfinished(connection) if each.source == source), None)


def _require(connection: Connection, migration: int) -> Migration:
    if found := migrations.get(connection, migration):
        return found
    raise NotFoundError(f"There is no migration {migration}. It may have been cancelled.")


def _as_stored(day: datetime.date | None) -> str:
    return day.isoformat().replace("-", "") if day else ""
