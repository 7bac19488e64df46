"""Objects that no instance is listed in, and which are proposed for removal."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, or_, select, update

from slicevault.catalog.tables import garbage, jobs

_BATCH = 1000


class Garbage(NamedTuple):
    object_key: str
    size: int
    is_original: bool  # of an instance, so that it counts as one that is still to be packed
    sop_instance_uid: str | None = None  # of an original, where it is known
    lease: str | None = None  # A pack that a job is writing stays for as long as the job holds this lease.


_SELECT = select(*garbage.c[Garbage._fields])
_AMONG = garbage.c.object_key.in_(bindparam("keys", expanding=True))
_LEASES = select(jobs.c.lease).where(jobs.c.due_at.is_not(None), jobs.c.lease.is_not(None))
_IS_FREE = or_(garbage.c.lease.is_(None), garbage.c.lease.not_in(_LEASES))
_REMOVABLE = _SELECT.where(_IS_FREE, garbage.c.problem.is_(None)).limit(_BATCH)
_REMOVABLE_AMONG = _REMOVABLE.where(_AMONG)
_GET, _FORGET = _SELECT.where(_AMONG), delete(garbage).where(_AMONG)


def add(connection: Connection, *objects: Garbage) -> None:
    """One that is listed already starts afresh."""
    forget(connection, [each.object_key for each in objects])
    if objects:
        connection.execute(insert(garbage), [each._asdict() for each in objects])


def forget(connection: Connection, object_keys: Iterable[str]) -> None:
    keys = list(object_keys)
    for at in range(0, len(keys), _BATCH):
        connection.execute(_FORGET, {"keys": keys[at : at + _BATCH]})


def removable(connection: Connection, among: Collection[str] | None = None) -> list[Garbage]:
    """A batch of those that no job is writing, and that have not been postponed."""
    rows = (
        connection.execute(_REMOVABLE) if among is None else connection.execute(_REMOVABLE_AMONG, {"keys": list(among)})
    )
    return [Garbage(*row) for row in rows]


def get(connection: Connection, object_key: str) -> Garbage | None:
    row = connection.execute(_GET, {"keys": [object_key]}).first()
    return Garbage(*row) if row else None


def every(connection: Connection) -> list[Garbage]:
    return [Garbage(*row) for row in connection.execute(_SELECT)]


def postpone(connection: Connection, object_key: str, problem: str) -> None:
    connection.execute(update(garbage).filter_by(object_key=object_key).values(problem=problem))


def problems(connection: Connection) -> dict[str, str]:
    """Key -> why it has been postponed."""
    rows = connection.execute(select(garbage.c.object_key, garbage.c.problem).where(garbage.c.problem.is_not(None)))
    return {row.object_key: row.problem for row in rows}


def resume_all(connection: Connection) -> None:
    connection.execute(update(garbage).where(garbage.c.problem.is_not(None)).values(problem=None))
