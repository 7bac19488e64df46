"""Does to storage what committed transactions have asked for: writes tombstones, and removes garbage."""

from slicevault.archive.handle import Archive
from slicevault.catalog import garbage


def collect_garbage(archive: Archive) -> None:
    """Garbage goes first, so that deleting frees a full disk."""
    while True:
        with archive.catalog.read() as connection:
            keys = garbage.removable(connection, limit=1000)
        if not keys:
            break
        for key in keys:
            archive.store.remove(key)
        with archive.catalog.write() as connection:
            garbage.forget(connection, keys)

    with archive.catalog.read() as connection:
        unwritten = garbage.unwritten_tombstones(connection)
    for key, content in unwritten.items():
        with archive.draft() as draft:
            draft.append(content)
            archive.store.put(key, draft)
        with archive.catalog.write() as connection:
            garbage.mark_written(connection, key)
