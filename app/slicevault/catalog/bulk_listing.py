"""Lists many objects in a fixed number of statements, for a rebuild.

It must give the rows that listing their files one by one would. So it takes only those that no other row speaks of.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, Connection, Row, Table, bindparam, insert, select, update

from slicevault.catalog import descriptions, garbage, requests, sets, tables
from slicevault.catalog.attributes import Level, column_values
from slicevault.catalog.plain_arrivals import PlainArrival
from slicevault.catalog.tables import SetState

_BATCH = 5000
_UID_COLUMNS = (
    *tables.instances.c["sop_instance_uid", "source_uid"],
    tables.conflicts.c.sop_instance_uid,
    tables.rejections.c.referenced_uid,
)

_Values = dict[str, Any]
_SeriesKey = tuple[str, str]  # the UIDs of its study and itself


@dataclass(frozen=True)
class FoundObject:
    key: str
    files: Sequence[PlainArrival]
    uids: Collection[str]  # that its files have, and that they came with
    digests: Collection[str]  # under which a tombstone may speak of them
    pack: Mapping[str, Any] | None  # the columns of its set that its files do not give; None for an original

    @property
    def studies(self) -> set[str]:
        return {each.attributes["StudyInstanceUID"] for each in self.files}


def add_plain(connection: Connection, found: Sequence[FoundObject]) -> list[str]:
    """Returns the keys of those that it has left out, in order."""
    uids, studies = {uid for each in found for uid in each.uids}, {uid for each in found for uid in each.studies}
    taken = _present(connection, _UID_COLUMNS, uids)
    decided = _present(connection, tables.decisions.c["study_instance_uid", "from_study"], studies)
    ended = _present(connection, [tables.tombstone_entries.c.digest], {d for each in found for d in each.digests})
    plain, left_out = [], []
    for each in found:
        if taken.isdisjoint(each.uids) and decided.isdisjoint(each.studies) and ended.isdisjoint(each.digests):
            plain.append(each)
        else:
            left_out.append(each.key)
        taken.update(each.uids)
    if plain:
        _add(connection, plain)
    return left_out


def _add(connection: Connection, found: Sequence[FoundObject]) -> None:
    packs, originals = [each for each in found if each.pack], [each.files[0] for each in found if not each.pack]
    described = _describe(connection, [file for each in found for file in each.files])
    pack_sets = _insert(connection, tables.sets, [_set_of_pack(each, described) for each in packs])
    in_packs = [(file, set_id) for each, set_id in zip(packs, pack_sets, strict=True) for file in each.files]
    loose = list(zip(originals, _join_open_sets(connection, originals, described), strict=True))
    for placed in (in_packs, loose):  # Their rows have different columns.
        rows = [{**file.row, **described[file.digest], "set_id": set_id} for file, set_id in placed]
        ids = _insert(connection, tables.instances, rows)
        pointers = [
            {"instance": row_id, "referenced_uid": uid}
            for (file, _), row_id in zip(placed, ids, strict=True)
            for uid in file.references
        ]
        if pointers:  # With RETURNING, many rows go in one statement.
            connection.execute(insert(tables.references).returning(tables.references.c.instance), pointers)
    garbage.forget(connection, [each.key for each in found])


def _describe(connection: Connection, files: Sequence[PlainArrival]) -> dict[str, dict[str, int]]:
    """Writes studies, series and descriptions. Returns each digest's `series` and `description`."""
    uids = {file.attributes["StudyInstanceUID"] for file in files}
    studies = {row.study_instance_uid: row for row in _rows(connection, tables.studies.c.study_instance_uid, uids)}
    study_uids = {row.id: uid for uid, row in studies.items()}
    series = {
        (study_uids[row.study], row.series_instance_uid): row
        for row in _rows(connection, tables.series.c.study, study_uids)
    }
    known = {
        row.digest: row for row in _rows(connection, tables.descriptions.c.series, [r.id for r in series.values()])
    }

    said = {digest: {"attributes": row.attributes, "first_at": row.first_at} for digest, row in known.items()}
    for file in files:
        row = said.setdefault(file.digest, {"attributes": file.attributes, "first_at": file.first_at})
        row["first_at"] = min(row["first_at"], file.first_at)
    of_study: dict[str, dict[str, str]] = defaultdict(dict)
    of_series: dict[_SeriesKey, dict[str, str]] = defaultdict(dict)
    for digest, row in sorted(said.items(), key=lambda item: (item[1]["first_at"], item[0])):
        key = _series_key(row["attributes"])
        row |= {
            "digest": digest,
            "is_other_patient": descriptions.gather(row["attributes"], of_study[key[0]], of_series[key]),
        }

    study_rows = {uid: column_values(Level.STUDY, values.__getitem__) for uid, values in of_study.items()}
    study_ids = _write(connection, tables.studies, studies, study_rows)
    series_rows = {
        key: column_values(Level.SERIES, values.__getitem__) | {"study": study_ids[key[0]]}
        for key, values in of_series.items()
    }
    series_ids = _write(connection, tables.series, series, series_rows)
    for key, columns in series_rows.items():
        requests.follow(connection, series_ids[key], series[key]._asdict() if key in series else {}, columns)
    for row in said.values():
        row["series"] = series_ids[_series_key(row["attributes"])]
    ids = _write(connection, tables.descriptions, known, said)
    return {digest: {"series": row["series"], "description": ids[digest]} for digest, row in said.items()}


def _series_key(attributes: Mapping[str, str]) -> _SeriesKey:
    return attributes["StudyInstanceUID"], attributes["SeriesInstanceUID"]


def _kind_of(file: PlainArrival, described: Mapping[str, Mapping[str, int]]) -> _Values:
    like_key = sets.like_key(described[file.digest]["series"], file.modality, file.layout)
    return {"modality": file.modality, "layout": file.layout, "like_key": like_key}


def _set_of_pack(found: FoundObject, described: Mapping[str, Mapping[str, int]]) -> _Values:
    """The scrub checks it next."""
    last_arrival = max(file.row["received_at"] for file in found.files)
    return {
        "state": SetState.PACKED,
        "pack_key": found.key,
        "instance_count": len(found.files),
        "original_bytes": sum(file.row["size"] for file in found.files),
        "last_arrival": last_arrival,
        "packed_at": last_arrival,
        "verified_at": 0,
        **_kind_of(found.files[-1], described),
        **(found.pack or {}),
    }


def _join_open_sets(
    connection: Connection, files: Sequence[PlainArrival], described: Mapping[str, Mapping[str, int]]
) -> list[int]:
    """As `sets.join` would. Returns the id of each one's set."""
    kinds, counted = [_kind_of(file, described) for file in files], ("instance_count", "original_bytes", "stored_bytes")
    old = dict(enumerate(_rows(connection, tables.sets.c.open_key, {kind["like_key"] for kind in kinds})))
    names = ("modality", "layout", "like_key", "open_key", "state", "last_arrival", *counted)
    rows = {number: {name: getattr(row, name) for name in names} for number, row in old.items()}
    open_now, joined = {row.open_key: number for number, row in old.items()}, []
    for file, kind in zip(files, kinds, strict=True):
        key, size = kind["like_key"], file.row["size"]
        row = rows.get(open_now.get(key, -1))
        if row and (row["original_bytes"] + size > sets.MOST_BYTES or row["instance_count"] >= sets.MOST_INSTANCES):
            row["open_key"] = None
        if not (row and row["open_key"]):
            open_now[key] = len(rows)
            row = rows[open_now[key]] = kind | {"open_key": key, "state": SetState.OPEN} | dict.fromkeys(counted, 0)
        row |= {name: row[name] + more for name, more in zip(counted, (1, size, size), strict=True)}
        row["last_arrival"] = time.time()
        joined.append(open_now[key])
    ids = _write(connection, tables.sets, old, rows)
    if full := [ids[number] for number, row in rows.items() if not row["open_key"]]:
        sets.close(connection, full)
    return [ids[number] for number in joined]


def _write(
    connection: Connection, table: Table, old: Mapping[Any, Row[Any]], wanted: Mapping[Any, _Values]
) -> dict[Any, int]:
    """Updates the rows that differ, and then adds those that are new. Returns the id of each."""
    changed = [
        {"row_id": old[key].id, **values}
        for key, values in wanted.items()
        if key in old and any(getattr(old[key], name) != value for name, value in values.items())
    ]
    if changed:
        connection.execute(update(table).where(table.c.id == bindparam("row_id")), changed)
    new = {key: values for key, values in wanted.items() if key not in old}
    added = dict(zip(new, _insert(connection, table, list(new.values())), strict=True))
    return {key: row.id for key, row in old.items()} | added


def _insert(connection: Connection, table: Table, rows: Sequence[_Values]) -> list[int]:
    adding = insert(table).returning(table.c.id, sort_by_parameter_order=True)
    return list(connection.scalars(adding, rows)) if rows else []


def _rows(connection: Connection, column: Column[Any], values: Collection[Any]) -> list[Row[Any]]:
    return [
        row for some in _batches(values) for row in connection.execute(select(column.table).where(column.in_(some)))
    ]


def _present(connection: Connection, columns: Iterable[Column[Any]], values: Collection[str]) -> set[str]:
    queries = (select(column).where(column.in_(some)) for column in columns for some in _batches(values))
    return {value for query in queries for value in connection.scalars(query)}


def _batches(values: Collection[Any]) -> list[list[Any]]:
    every = list(values)
    return [every[at : at + _BATCH] for at in range(0, len(every), _BATCH)]
