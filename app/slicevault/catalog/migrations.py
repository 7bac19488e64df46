"""Migrations from other archives: each one's state, its queries to the source, and its studies."""

import time
from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import Any, TypeAlias

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, or_, select, update

from slicevault.catalog.tables import migration_queries as queries
from slicevault.catalog.tables import migration_refusals as refusals
from slicevault.catalog.tables import migration_studies as studies
from slicevault.catalog.tables import migrations

Migration: TypeAlias = Row[Any]
Query: TypeAlias = Row[Any]
Study: TypeAlias = Row[Any]

LOCK = "migrations"
LATEST_DAY = "99999999"
_BATCH = 1000
_LONGEST_WAIT = 3600  # seconds. A longer one shows a clock that was set back.

# These run after every query and study, and building a statement costs more than running it.
_GET = select(migrations).where(migrations.c.id == bindparam("id"))
_NEXT_QUERY = (
    select(queries)
    .where(queries.c.migration == bindparam("id"), queries.c.doubt.is_(None))
    .order_by(queries.c.last_day.desc(), queries.c.id.desc())
    .limit(1)
)


class State(StrEnum):
    RUNNING = "running"
    PAUSED = "paused"
    ENDED = "ended"


class StudyState(StrEnum):
    WAITING = "waiting"
    COMPLETE = "complete"
    MISSING = "missing"
    REFUSED = "refused"
    CONFLICT = "conflict"


def add(connection: Connection, values: Mapping[str, Any], first_query: Mapping[str, str]) -> int:
    row = {"state": State.RUNNING, "created_at": time.time(), **values}
    new = connection.execute(insert(migrations).returning(migrations.c.id), row).scalar_one()
    add_queries(connection, new, [(first_query, LATEST_DAY)])
    return new


def get(connection: Connection, migration: int) -> Migration | None:
    return connection.execute(_GET, {"id": migration}).first()


def studies_done(migration: Migration) -> int:
    return migration.complete + migration.missing + migration.refused + migration.conflict


def latest(connection: Connection, most: int) -> list[Migration]:
    """Those that have not ended come first."""
    order = (migrations.c.state == State.ENDED, migrations.c.id.desc())
    return list(connection.execute(select(migrations).order_by(*order).limit(most)))


def unfinished(connection: Connection) -> list[Migration]:
    return list(connection.execute(select(migrations).where(migrations.c.state != State.ENDED)))


def change(connection: Connection, migration: int, **values: Any) -> None:
    connection.execute(update(migrations).filter_by(id=migration).values(values))


def count(connection: Connection, migration: int, **more: float) -> None:
    change(connection, migration, **{name: migrations.c[name] + value for name, value in more.items()})


def end(connection: Connection, migration: int, error: str | None = None) -> None:
    change(connection, migration, state=State.ENDED, finished_at=time.time(), waiting_for=None, error=error)
    if not unfinished(connection):
        connection.execute(delete(refusals))


def remove(connection: Connection, migration: int) -> None:
    end(connection, migration)
    connection.execute(delete(migrations).filter_by(id=migration))


def add_queries(connection: Connection, migration: int, parts: Collection[tuple[Mapping[str, str], str]]) -> None:
    """Each is its keys, and the latest day that it can list."""
    if parts:
        rows = [{"migration": migration, "keys": dict(keys), "last_day": day} for keys, day in parts]
        connection.execute(insert(queries), rows)


def next_query(connection: Connection, migration: int) -> Query | None:
    return connection.execute(_NEXT_QUERY, {"id": migration}).first()


def close_query(connection: Connection, query: int, doubt: str | None, was_cut: bool) -> bool:
    """False if another process has. The keys go either way, since they may hold a patient's ID."""
    closing = update(queries).values(doubt=doubt, was_cut=was_cut, keys={}) if doubt else delete(queries)
    return bool(connection.execute(closing.where(queries.c.id == query, queries.c.doubt.is_(None))).rowcount)


def doubts(connection: Connection, migration: Migration) -> list[str]:
    """An answer is in doubt for its length alone only if the source has more studies than it ever gave at once."""
    has_limit = migration.studies > (migration.longest_answer or 0)
    found = select(queries.c.doubt).where(queries.c.migration == migration.id, queries.c.doubt.is_not(None))
    found = found if has_limit else found.where(queries.c.was_cut)
    return list(dict.fromkeys(connection.scalars(found.order_by(queries.c.id))))


def add_studies(connection: Connection, migration: int, dates: Mapping[str, str]) -> None:
    """`dates` is by Study Instance UID. Those that are listed already stay as they are."""
    uids = list(dates)
    for batch in (uids[at : at + _BATCH] for at in range(0, len(uids), _BATCH)):
        known = select(studies.c.study_instance_uid).where(studies.c.study_instance_uid.in_(batch))
        old = set(connection.scalars(known.where(studies.c.migration == migration)))
        row = {"migration": migration, "state": StudyState.WAITING}
        if rows := [row | {"study_instance_uid": uid, "study_date": dates[uid]} for uid in batch if uid not in old]:
            connection.execute(insert(studies), rows)
            count(connection, migration, studies=len(rows))


def next_study(connection: Connection, migration: int, other_than: Collection[int]) -> Study | None:
    """The newest that is due, unless a newer one may be still to be listed."""
    now, query = time.time(), next_query(connection, migration)
    waiting = select(studies).where(
        studies.c.migration == migration,
        studies.c.state == StudyState.WAITING,
        studies.c.study_date >= (query.last_day if query else ""),
        or_(studies.c.due_at <= now, studies.c.due_at > now + _LONGEST_WAIT),
        studies.c.id.not_in(other_than),
    )
    return connection.execute(waiting.order_by(studies.c.study_date.desc()).limit(1)).first()


def counted_before(connection: Connection, source: str, study_instance_uid: str) -> int | None:
    """By the last migration from this source that got a count."""
    counts = select(studies.c.counted).join(migrations).where(migrations.c.source == source)
    counts = counts.where(studies.c.study_instance_uid == study_instance_uid, studies.c.counted.is_not(None))
    return connection.scalar(counts.order_by(studies.c.id.desc()).limit(1))


def change_study(connection: Connection, study: Study, **values: Any) -> None:
    """Only while it is waiting, so that it is counted once."""
    changing = update(studies).filter_by(id=study.id, state=StudyState.WAITING).values(values)
    if connection.execute(changing).rowcount and values.get("state", StudyState.WAITING) != StudyState.WAITING:
        count(connection, study.migration, **{str(values["state"]): 1})


def studies_after(connection: Connection, migration: int, last: int, most: int) -> list[Study]:
    page = select(studies).where(studies.c.migration == migration, studies.c.id > last)
    return list(connection.execute(page.order_by(studies.c.id).limit(most)))


def note_refusal(connection: Connection, sop_instance_uid: str, cause: str) -> None:
    connection.execute(delete(refusals).filter_by(sop_instance_uid=sop_instance_uid))
    connection.execute(insert(refusals), {"sop_instance_uid": sop_instance_uid, "cause": cause})


def refusals_among(connection: Connection, uids: Collection[str]) -> dict[str, str]:
    if not uids or not connection.scalar(select(func.min(refusals.c.sop_instance_uid))):
        return {}
    wanted = list(uids)
    batches = (wanted[at : at + _BATCH] for at in range(0, len(wanted), _BATCH))
    found = (connection.execute(select(refusals).where(refusals.c.sop_instance_uid.in_(each))) for each in batches)
    return {row.sop_instance_uid: row.cause for rows in found for row in rows}
