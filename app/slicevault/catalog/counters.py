"""Sums over the tables that grow with the archive. Triggers keep them up, so they stay quick to read."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Select, case, delete, func, insert, literal, select

from slicevault.catalog.tables import SetState, counters, decisions, instances, series, sets, studies, tombstones

LOCK = "counters"
STUDIES, SERIES, REJECTED, RECORDS, PACKS, OLDER_PACKS = (
    "studies",
    "series",
    "rejected",
    "records",
    "packs",
    "older packs",
)
_FOLD_ABOVE, _BATCH = 500, 20_000  # rows


class Key(NamedTuple):
    name: str
    modality: str = ""
    codec: str = ""


class Sums(NamedTuple):
    number: int = 0
    instances: int = 0
    original_bytes: int = 0
    stored_bytes: int = 0


_KEY = counters.c[Key._fields]
_READ = select(*_KEY, *map(func.sum, counters.c[Sums._fields])).group_by(*_KEY)


def read(connection: Connection) -> dict[Key, Sums]:
    return _added_up(connection.execute(_READ))


def total(counted: dict[Key, Sums], *names: str) -> Sums:
    return Sums(*map(sum, zip(*(sums for key, sums in counted.items() if key.name in names), strict=True)))


def needs_folding(connection: Connection) -> bool:
    """There is a row for each modality and codec, however well they are folded."""
    beyond = select(counters.c.id).offset(_FOLD_ABOVE + len(read(connection))).limit(1)
    return connection.scalar(beyond) is not None


def fold(connection: Connection) -> None:
    oldest = select(counters.c.id).order_by(counters.c.id).limit(_BATCH)
    taking = delete(counters).where(counters.c.id.in_(oldest)).returning(*counters.c[Key._fields + Sums._fields])
    add(connection, _added_up(connection.execute(taking)))


def errors(connection: Connection) -> dict[Key, Sums]:
    """What would have to be added to make them right. It reads whole tables, and needs one consistent view."""
    wrong = ((*key, *(-each for each in sums)) for key, sums in read(connection).items())
    return _added_up([*(row for statement in _recounts() for row in connection.execute(statement)), *wrong])


def add(connection: Connection, sums: dict[Key, Sums]) -> None:
    if sums:
        connection.execute(insert(counters), [key._asdict() | each._asdict() for key, each in sums.items()])


def _added_up(rows: Iterable[Sequence[Any]]) -> dict[Key, Sums]:
    found: dict[Key, Sums] = defaultdict(Sums)
    for row in rows:
        key = Key(*row[:3])
        found[key] = Sums(*(before + int(more or 0) for before, more in zip(found[key], row[3:], strict=True)))
    return {key: sums for key, sums in found.items() if any(sums)}


def _recounts() -> list[Select[*tuple[Any, ...]]]:
    def counting(name: str, size: Any = 0) -> Select[*tuple[Any, ...]]:
        return select(*map(literal, (name, "", "")), func.count(), literal(0), literal(0), func.sum(size))

    name = case((sets.c.pack_version.is_(None), OLDER_PACKS), else_=PACKS)
    sums = map(func.sum, sets.c["instance_count", "original_bytes", "stored_bytes"])
    packs = select(name, sets.c.modality, func.coalesce(sets.c.codec, ""), func.count(), *sums)
    return [
        counting(STUDIES).select_from(studies),
        counting(SERIES).select_from(series),
        counting(REJECTED).where(instances.c.rejection.is_not(None)),
        *(counting(RECORDS, table.c.size) for table in (tombstones, decisions)),
        packs.filter_by(state=SetState.PACKED).group_by(*sets.c["pack_version", "modality", "codec"]),
    ]
