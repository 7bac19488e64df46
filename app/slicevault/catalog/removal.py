"""Takes instances out of the catalog, and arranges for their bytes to follow."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from sqlalchemy import Connection, delete, select, update

from slicevault.catalog import garbage, jobs, sets, tables
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance

_BATCH = 1000


def originals_of(found: Iterable[Instance]) -> list[Garbage]:
    return [
        Garbage(each.object_key, each.size, is_original=True, sop_instance_uid=each.sop_instance_uid)
        for each in found
        if each.member is None
    ]


def remove_instances(connection: Connection, found: Sequence[Instance]) -> None:
    """Originals and emptied packs become garbage; any other pack gets a job to rewrite it."""
    table, series_ids, by_set = tables.instances, set[int](), defaultdict(list)
    for at in range(0, len(found), _BATCH):
        ids = [instance.id for instance in found[at : at + _BATCH]]
        series_ids.update(connection.scalars(delete(table).where(table.c.id.in_(ids)).returning(table.c.series)))
    for instance in found:
        by_set[instance.set_id].append(instance)
    garbage.add(connection, *originals_of(found))
    for set_id, gone in by_set.items():
        _shrink_set(connection, set_id, gone)
    for series_id in series_ids:
        _remove_if_empty(connection, series_id)


def _shrink_set(connection: Connection, set_id: int, gone: list[Instance]) -> None:
    row, size = sets.get(connection, set_id), sum(instance.size for instance in gone)
    assert row
    if row.instance_count == len(gone):
        connection.execute(delete(tables.sets).filter_by(id=set_id))
        if row.pack_key:
            garbage.add(connection, Garbage(row.pack_key, row.stored_bytes, is_original=False))
        return
    counts = {
        "revision": row.revision + 1,
        "instance_count": row.instance_count - len(gone),
        "original_bytes": max(0, row.original_bytes - size),
        "stored_bytes": row.stored_bytes if row.pack_key else row.stored_bytes - size,
    }
    connection.execute(update(tables.sets).filter_by(id=set_id).values(counts))
    if row.pack_key:
        jobs.add(connection, jobs.PURGE, set_id)


def _remove_if_empty(connection: Connection, series_id: int) -> None:
    series, studies = tables.series, tables.studies
    empty = ~select(tables.instances.c.id).filter_by(series=series_id).exists()
    study = connection.scalar(delete(series).where(series.c.id == series_id, empty).returning(series.c.study))
    if study is not None:
        connection.execute(
            delete(studies).where(studies.c.id == study, ~select(series.c.id).filter_by(study=study).exists())
        )
