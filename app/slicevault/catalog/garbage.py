"""What committed transactions want done to storage: objects to remove, and tombstones to write."""

from collections.abc import Collection, Mapping

from sqlalchemy import Connection, delete, insert, or_, select, update

from slicevault.catalog.tables import garbage, jobs, tombstones


def add_garbage(
    connection: Connection, object_key: str, size: int, *, is_original: bool, lease: str | None = None
) -> None:
    """With a lease, it is a pack that a job is writing, and it stays for as long as the job holds that lease."""
    row = {"object_key": object_key, "size": size, "is_original": is_original, "lease": lease}
    connection.execute(insert(garbage), row)


def add_originals(connection: Connection, sizes: Mapping[str, int]) -> None:
    if sizes:
        rows = [{"object_key": key, "size": size, "is_original": True} for key, size in sizes.items()]
        connection.execute(insert(garbage), rows)


def removable(connection: Connection, limit: int) -> list[str]:
    leases = select(jobs.c.lease).where(jobs.c.due_at.is_not(None), jobs.c.lease.is_not(None))
    unwanted = select(garbage.c.object_key).where(or_(garbage.c.lease.is_(None), garbage.c.lease.not_in(leases)))
    return list(connection.scalars(unwanted.limit(limit)))


def every_key(connection: Connection) -> set[str]:
    return set(connection.scalars(select(garbage.c.object_key)))


def is_listed(connection: Connection, object_key: str) -> bool:
    return connection.scalar(select(garbage.c.size).filter_by(object_key=object_key)) is not None


def forget(connection: Connection, object_keys: Collection[str]) -> None:
    connection.execute(delete(garbage).where(garbage.c.object_key.in_(object_keys)))


def add_tombstone(connection: Connection, object_key: str, content: bytes) -> None:
    connection.execute(insert(tombstones), {"object_key": object_key, "size": len(content), "content": content})


def unwritten_tombstones(connection: Connection) -> dict[str, bytes]:
    """Key -> content, of those that have not reached storage yet."""
    statement = select(tombstones.c.object_key, tombstones.c.content).where(tombstones.c.content.is_not(None))
    return {row.object_key: row.content for row in connection.execute(statement)}


def mark_written(connection: Connection, object_key: str) -> None:
    connection.execute(update(tombstones).filter_by(object_key=object_key).values(content=None))


def list_tombstones_anew(connection: Connection, sizes: Mapping[str, int]) -> None:
    """From what storage has. Those that are still to be written stay."""
    connection.execute(delete(tombstones).where(tombstones.c.content.is_(None)))
    unwritten = unwritten_tombstones(connection)
    if rows := [{"object_key": key, "size": size} for key, size in sizes.items() if key not in unwritten]:
        connection.execute(insert(tombstones), rows)
