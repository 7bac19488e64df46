"""Does to storage what committed transactions have asked for: writes tombstones, and removes garbage."""

from sqlalchemy import delete, or_, select, update

from slicevault.archive.handle import Archive
from slicevault.catalog.tables import garbage, jobs, tombstones


def collect_garbage(archive: Archive) -> None:
    """Garbage goes first, so that deleting frees a full disk."""
    leases = select(jobs.c.lease).where(jobs.c.due_at.is_not(None), jobs.c.lease.is_not(None))
    unwanted = select(garbage.c.object_key).where(or_(garbage.c.lease.is_(None), garbage.c.lease.not_in(leases)))
    while True:
        with archive.catalog.read() as connection:
            keys = list(connection.scalars(unwanted.limit(1000)))
        if not keys:
            break
        for key in keys:
            archive.store.remove(key)
        with archive.catalog.write() as connection:
            connection.execute(delete(garbage).where(garbage.c.object_key.in_(keys)))

    with archive.catalog.read() as connection:
        unwritten = connection.execute(select(tombstones).where(tombstones.c.content.is_not(None))).all()
    for row in unwritten:
        with archive.draft() as draft:
            draft.append(row.content)
            archive.store.put(row.object_key, draft)
        with archive.catalog.write() as connection:
            connection.execute(update(tombstones).filter_by(object_key=row.object_key).values(content=None))
