"""Takes instances out of the catalog, and arranges for their bytes to follow."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from sqlalchemy import Connection, delete, update

from slicevault.catalog import changes, descriptions, garbage, jobs, locks, rejections, sets, tables
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance

_BATCH = 1000


def originals_of(found: Iterable[Instance]) -> list[Garbage]:
    return [
        Garbage(each.object_key, each.size, is_original=True, sop_instance_uid=each.sop_instance_uid)
        for each in found
        if each.member is None
    ]


def remove_for_good(connection: Connection, found: Sequence[Instance]) -> None:
    """For those that no copy takes the place of."""
    uids = ((each.study_instance_uid, each.series_instance_uid, each.received_uid) for each in found)
    changes.add(connection, "deleted", uids)
    remove_instances(connection, found)


def remove_instances(connection: Connection, found: Sequence[Instance]) -> None:
    """Originals and emptied packs become garbage; any other pack gets a job to rewrite it."""
    locks.require_upkeep(connection)
    table, series_ids, by_set = tables.instances, set[int](), defaultdict(list)
    withdrawn = set[str]()  # by notes among them
    for at in range(0, len(found), _BATCH):
        ids = [instance.id for instance in found[at : at + _BATCH]]
        withdrawn |= rejections.named_by(connection, ids)
        if withdrawn:
            locks.hold_all(connection)
        series_ids.update(connection.scalars(delete(table).where(table.c.id.in_(ids)).returning(table.c.series)))
    for instance in found:
        by_set[instance.set_id].append(instance)
    garbage.add(connection, *originals_of(found))
    for set_id, gone in by_set.items():
        _shrink_set(connection, set_id, gone)
    descriptions.tidy_series(connection, series_ids)
    rejections.refresh(connection, withdrawn)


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
