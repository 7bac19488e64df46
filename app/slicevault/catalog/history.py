"""The archive's size over time, and by modality and codec."""

import time
from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, insert, select

from slicevault.catalog import counters
from slicevault.catalog.tables import SetState, history, sets

# Points older than the first number of seconds are thinned to one in each span of the second.
_THINNING = ((3 * 3600, 900), (2 * 86400, 3 * 3600), (35 * 86400, 86400))
_UNPACKED = sets.c.state.in_((SetState.OPEN, SetState.CLOSED))


@dataclass(frozen=True)
class Point:
    at: int
    original_bytes: int
    stored_bytes: int


@dataclass(frozen=True)
class Share:
    modality: str
    codec: str | None  # None: not packed yet
    instances: int
    original_bytes: int
    stored_bytes: int


@dataclass(frozen=True)
class Arrivals:
    instances: int
    bytes: int


def add(connection: Connection, point: Point) -> None:
    connection.execute(delete(history).filter_by(at=point.at))
    connection.execute(insert(history), vars(point))
    for age, span in _THINNING:
        old, other = history.c.at < point.at - age, history.alias()
        kept = select(func.min(other.c.at)).group_by(other.c.at // span)
        connection.execute(delete(history).where(old, history.c.at.not_in(kept)))


def since(connection: Connection, start: float) -> list[Point]:
    return [Point(*row) for row in connection.execute(select(history).where(history.c.at >= start).order_by("at"))]


def shares(connection: Connection) -> list[Share]:
    counted, found = counters.read(connection), []
    for modality, codec in sorted({(key.modality, key.codec) for key in counted if key.codec}):
        alike = {key: sums for key, sums in counted.items() if (key.modality, key.codec) == (modality, codec)}
        found.append(Share(modality, codec, *counters.total(alike, counters.PACKS, counters.OLDER_PACKS)[1:]))
    sums = map(func.sum, sets.c["instance_count", "original_bytes", "stored_bytes"])
    waiting = select(sets.c.modality, *sums).where(_UNPACKED).group_by(sets.c.modality).order_by(sets.c.modality)
    return found + [Share(modality, None, *map(int, totals)) for modality, *totals in connection.execute(waiting)]


def arrivals(connection: Connection, seconds: float) -> Arrivals:
    """By sets, which is quick at any size: all of a set counts as having come with its last instance."""
    sums = select(func.sum(sets.c.instance_count), func.sum(sets.c.original_bytes))
    recent = sums.where(sets.c.last_arrival >= time.time() - seconds)
    # In two parts, since each has an index.
    rows = [connection.execute(recent.where(part)).one() for part in (sets.c.pack_key.is_not(None), _UNPACKED)]
    return Arrivals(*(sum(int(total or 0) for total in totals) for totals in zip(*rows, strict=True)))
