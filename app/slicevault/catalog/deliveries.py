"""The queue of what is still to be sent, and how each destination is doing.

A destination that cannot be reached waits as a whole. What it refuses waits alone, and holds up nothing else.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Text, bindparam, delete, func, insert, literal, select, update

from slicevault.catalog.tables import deliveries, destinations, series, studies

FORWARD = "forward"  # the actor of what a rule has queued
_LONGEST_OUTAGE_WAIT, _LONGEST_REFUSAL_WAIT = 50, 3600  # seconds. A longer wait shows a clock that was set back.


@dataclass(frozen=True)
class Delivery:
    id: int
    actor: str
    sop_instance_uid: str
    commitment: dict[str, Any] | None
    attempts: int


@dataclass(frozen=True)
class Destination:
    name: str
    waiting: int = 0
    refused: int = 0  # of those that wait
    oldest_at: float | None = None
    delivered: int = 0
    delivered_at: float | None = None
    error: str | None = None  # why it cannot be reached


def lock_for(name: str) -> str:
    return f"deliveries to {name}"


def add_forwards(connection: Connection, names: Sequence[str], series_id: int, sop_instance_uid: str) -> None:
    values = {"actor": FORWARD, "sop_instance_uid": sop_instance_uid, "created_at": time.time(), "due_at": 0.0}
    row = select(bindparam("name", type_=Text), studies.c.study_instance_uid, *map(literal, values.values()))
    row = row.select_from(series.join(studies)).where(series.c.id == series_id)
    statement = insert(deliveries).from_select(["destination", "study_instance_uid", *values], row)
    connection.execute(statement, [{"name": name} for name in names])


def add_instances(connection: Connection, name: str, actor: str, study: str, uids: Collection[str]) -> None:
    """They take the place of any that are waiting, one of which may be on its way without a later correction."""
    waiting = select(*deliveries.c["id", "sop_instance_uid"]).filter_by(destination=name, study_instance_uid=study)
    wanted = set(uids)
    remove(connection, [row.id for row in connection.execute(waiting) if row.sop_instance_uid in wanted])
    row = {"destination": name, "actor": actor, "study_instance_uid": study, "created_at": time.time(), "due_at": 0}
    connection.execute(insert(deliveries), [row | {"sop_instance_uid": uid} for uid in uids])
    connection.execute(update(destinations).filter_by(name=name).values(due_at=0))


def add_commitment(connection: Connection, name: str, request: dict[str, Any], wait_seconds: float) -> int:
    row = {"destination": name, "actor": name, "study_instance_uid": "", "sop_instance_uid": "", "commitment": request}
    times = {"created_at": time.time(), "due_at": time.time() + wait_seconds}
    return connection.execute(insert(deliveries).returning(deliveries.c.id), row | times).scalar_one()


def put_off(connection: Connection, delivery_id: int, seconds: float) -> bool:
    """False if it has been delivered."""
    change = update(deliveries).filter_by(id=delivery_id).values(due_at=time.time() + seconds)
    return bool(connection.execute(change).rowcount)


def due_destinations(connection: Connection) -> list[str]:
    now = time.time()
    is_down = destinations.c.due_at.between(now, now + _LONGEST_OUTAGE_WAIT + 5)
    down = set(connection.scalars(select(destinations.c.name).where(is_down)))
    return [name for name in _with_backlog(connection) if name not in down and due(connection, name, 1)]


def due(connection: Connection, name: str, most: int) -> list[Delivery]:
    """In the order in which they were queued, and then those that have been refused."""
    now, columns = time.time(), deliveries.c["id", "actor", "sop_instance_uid", "commitment", "attempts"]
    queue = select(*columns).filter_by(destination=name).order_by(*deliveries.c["due_at", "id"]).limit(most)
    rows = connection.execute(queue.where(deliveries.c.due_at <= now)).all()
    rows = rows or connection.execute(queue.where(deliveries.c.due_at > now + 2 * _LONGEST_REFUSAL_WAIT)).all()
    return [Delivery(*row) for row in rows]


def remove(connection: Connection, ids: Collection[int]) -> None:
    if ids:
        connection.execute(delete(deliveries).where(deliveries.c.id == bindparam("gone")), [{"gone": n} for n in ids])


def note_refusal(connection: Connection, delivery: Delivery, error: str) -> None:
    due_at = time.time() + min(5 * 2 ** min(delivery.attempts, 20), _LONGEST_REFUSAL_WAIT)
    values = {"attempts": delivery.attempts + 1, "error": error, "due_at": due_at}
    connection.execute(update(deliveries).filter_by(id=delivery.id).values(values))


def note_reached(connection: Connection, name: str, delivered: int) -> None:
    values: dict[str, Any] = {"failures": 0, "due_at": 0, "error": None}
    if delivered:
        values |= {"delivered": destinations.c.delivered + delivered, "delivered_at": time.time()}
    failures_of(connection, name, create=True)
    connection.execute(update(destinations).filter_by(name=name).values(values))


def note_outage(connection: Connection, name: str, error: str) -> bool:
    """Returns whether it has just begun."""
    failures = failures_of(connection, name, create=True)
    values = {"failures": failures + 1, "due_at": time.time() + min(2 ** min(failures, 20), _LONGEST_OUTAGE_WAIT)}
    connection.execute(update(destinations).filter_by(name=name).values(**values, error=error))
    return not failures


def failures_of(connection: Connection, name: str, create: bool = False) -> int:
    failures = connection.scalar(select(destinations.c.failures).filter_by(name=name))
    if failures is None and create:
        connection.execute(insert(destinations), {"name": name, "delivered": 0, "failures": 0, "due_at": 0})
    return failures or 0


def retry(connection: Connection, name: str) -> None:
    connection.execute(update(destinations).filter_by(name=name).values(due_at=0))
    refused = update(deliveries).where(deliveries.c.destination == name, deliveries.c.error.is_not(None))
    connection.execute(refused.values(due_at=1, attempts=0))  # behind those that have not been tried


def discard(connection: Connection, name: str, only_refused: bool) -> int:
    gone = delete(deliveries).filter_by(destination=name)
    if not only_refused:
        connection.execute(update(destinations).filter_by(name=name).values(failures=0, due_at=0, error=None))
    return connection.execute(gone.where(deliveries.c.error.is_not(None)) if only_refused else gone).rowcount


def every_destination(connection: Connection) -> dict[str, Destination]:
    """Those that have been sent anything, or have anything waiting."""
    known = connection.execute(select(*destinations.c["name", "delivered", "delivered_at", "error"])).mappings()
    found = {row["name"]: dict(row) for row in known}
    counts = (func.count(), func.count(deliveries.c.error), func.min(deliveries.c.created_at))
    for name, *values in connection.execute(select(deliveries.c.destination, *counts).group_by("destination")):
        found[name] = found.get(name, {"name": name}) | dict(
            zip(("waiting", "refused", "oldest_at"), values, strict=True)
        )
    return {name: Destination(**values) for name, values in found.items()}


def count_failing(connection: Connection) -> int:
    waiting = select(deliveries.c.id).where(deliveries.c.destination == destinations.c.name)
    refused = waiting.where(deliveries.c.due_at > 0, deliveries.c.error.is_not(None))
    is_failing = (destinations.c.error.is_not(None) & waiting.exists()) | refused.exists()
    return connection.execute(select(func.count()).select_from(destinations).where(is_failing)).scalar_one()


def _with_backlog(connection: Connection) -> Iterator[str]:
    """By one look into the index for each, however long its backlog is."""
    name: str | None = ""
    while name := connection.scalar(select(func.min(deliveries.c.destination)).where(deliveries.c.destination > name)):
        yield name
