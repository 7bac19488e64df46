"""The feed of changes. Writers add rows with no sequence; one at a time, readers then number what has been committed.

Each batch of numbers starts at the time in microseconds. A catalog that was restored or rebuilt thus gives out no
number twice, and a cursor that it does not list is known to be from another history.
"""

import secrets
import time
from collections.abc import Iterable
from typing import Any, Literal

from sqlalchemy import Connection, Double, Text, bindparam, delete, func, insert, literal, or_, select, update

from slicevault.catalog import facts
from slicevault.catalog.facts import Fact
from slicevault.catalog.prepared import Prepared
from slicevault.catalog.tables import arriving_studies, changes, series, studies

Action = Literal["stored", "deleted", "rejected", "corrected", "study_complete"]

_BATCH = 1000
_SLACK_SECONDS = 2  # between hosts

_UIDS = ("study_instance_uid", "series_instance_uid", "sop_instance_uid")
_IN_SERIES = Prepared(
    insert(changes).from_select(
        ["at", "action", *_UIDS],
        select(
            bindparam("now", type_=Double),
            bindparam("what", type_=Text),
            studies.c.study_instance_uid,
            series.c.series_instance_uid,
            bindparam("uid", type_=Text),
        )
        .select_from(series.join(studies))
        .where(series.c.id == bindparam("series_id")),
    )
)
_UNNUMBERED = select(changes).where(changes.c.sequence.is_(None)).order_by(changes.c.id)


def add_in_series(connection: Connection, action: Action, series_id: int, sop_instance_uid: str) -> None:
    _IN_SERIES.first(connection, {"now": time.time(), "what": action, "series_id": series_id, "uid": sop_instance_uid})


def add(connection: Connection, action: Action, subjects: Iterable[tuple[str, ...]]) -> None:
    """A subject is the UIDs of a study, or of a study, a series and an instance."""
    if rows := [{"at": time.time(), "action": action, **dict(zip(_UIDS, each, strict=False))} for each in subjects]:
        connection.execute(insert(changes), rows)


def needs_settling(connection: Connection, quiet_seconds: float) -> bool:
    return bool(connection.execute(_UNNUMBERED.limit(1)).first() or _quiet_studies(connection, quiet_seconds))


def settle_some(connection: Connection, quiet_seconds: float) -> None:
    """Numbers a batch of changes. Once none is left, it says which studies are complete."""
    if _number(connection) < _BATCH and (quiet := _quiet_studies(connection, quiet_seconds)):
        connection.execute(delete(arriving_studies).where(arriving_studies.c.study_instance_uid.in_(quiet)))
        still_here = select(studies.c.study_instance_uid).where(studies.c.study_instance_uid.in_(quiet))
        add(connection, "study_complete", map(tuple, connection.execute(still_here).all()))
        _number(connection)


def is_cursor(connection: Connection, after: int) -> bool:
    """Whether this catalog has every change that follows it."""
    if after in (0, facts.get(connection, Fact.CHANGES_TRIMMED)):
        return True
    return connection.scalar(select(literal(1)).where(changes.c.sequence.between(after, after + 1))) is not None


def following(connection: Connection, after: int, limit: int) -> list[dict[str, Any]]:
    page = select(changes).where(changes.c.sequence > after).order_by(changes.c.sequence).limit(limit)
    return [dict(row) for row in connection.execute(page).mappings()]


def latest(connection: Connection) -> int:
    return connection.scalar(select(func.max(changes.c.sequence))) or facts.get(connection, Fact.CHANGES_TRIMMED) or 0


def last_expired(connection: Connection, keep_seconds: float) -> int | None:
    """The sequence up to which the next batch of old changes can go."""
    oldest, limit = select(*changes.c["sequence", "at"]).where(changes.c.sequence > 0), time.time() - keep_seconds
    for most in (_BATCH, 30, 1):
        row = connection.execute(oldest.order_by(changes.c.sequence).offset(most - 1).limit(1)).first()
        if row and row.at < limit:
            return row.sequence
    return None


def trim(connection: Connection, last: int) -> None:
    if connection.execute(delete(changes).where(changes.c.sequence <= last)).rowcount:
        facts.put(connection, Fact.CHANGES_TRIMMED, last)


def start_anew(connection: Connection) -> None:
    connection.execute(delete(changes))
    facts.put(connection, Fact.CHANGES_TRIMMED, None)


def _number(connection: Connection) -> int:
    if not (rows := connection.execute(_UNNUMBERED.limit(_BATCH)).all()):
        return 0
    last, first = latest(connection), int(time.time() * 1_000_000)
    if first <= last:  # The clock has been set back, so chance has to keep histories apart.
        first = last + 1 + secrets.randbelow(1 << 20)
    numbering = update(changes).where(changes.c.id.in_([row.id for row in rows]))
    connection.execute(numbering.values(sequence=changes.c.id + literal(first - rows[0].id, changes.c.sequence.type)))
    if arrived := {row.study_instance_uid: row.at for row in rows if row.action == "stored"}:
        connection.execute(delete(arriving_studies).where(arriving_studies.c.study_instance_uid.in_(arrived)))
        connection.execute(
            insert(arriving_studies), [{"study_instance_uid": uid, "last_at": at} for uid, at in arrived.items()]
        )
    return len(rows)


def _quiet_studies(connection: Connection, quiet_seconds: float) -> list[str]:
    now, last_at = time.time(), arriving_studies.c.last_at
    is_quiet = or_(last_at <= now - quiet_seconds, last_at > now + _SLACK_SECONDS)
    return list(connection.scalars(select(arriving_studies.c.study_instance_uid).where(is_quiet).limit(_BATCH)))
