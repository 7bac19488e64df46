"""Tells whether the catalog is behind storage, as it is after a restore or a failover.

Before anything is removed or a tombstone is written, a transaction puts a mark with a random name in storage and
notes that name. A catalog that knows the mark has that transaction, and so every one before it.
"""

from collections.abc import Collection

from slicevault.archive.handle import Archive
from slicevault.catalog import Connection, checkpoints, clocks, facts
from slicevault.catalog.facts import Fact
from slicevault.storage.marks import archive_key, new_checkpoint_key
from slicevault.storage.owned import WrongStoreError


class BehindError(OSError):
    def __init__(self) -> None:
        super().__init__("The catalog is catching up with storage. Try again shortly.")


def is_behind(archive: Archive) -> bool:
    """Raises OSError if storage is out of reach, or is not the catalog's."""
    marked = archive.store.marks().checkpoints
    with archive.catalog.read() as connection:
        if _agrees(archive, connection, marked):
            return False
    with archive.catalog.read_after_writers() as connection:  # A checkpoint may have been under way.
        return not _agrees(archive, connection, archive.store.marks().checkpoints)


def add_checkpoint(archive: Archive, connection: Connection) -> None:
    """Raises BehindError. If the transaction then fails to commit, the catalog is behind, and catches up."""
    if not _agrees(archive, connection, archive.store.marks().checkpoints):
        raise BehindError
    declare_caught_up(archive, connection, ())


def declare_caught_up(archive: Archive, connection: Connection, marked: Collection[str]) -> None:
    """`marked` is the checkpoints that storage had before all of it was looked at."""
    for key in sorted(set(marked) - checkpoints.known(connection, marked).keys()):
        checkpoints.add(connection, key)
    key = new_checkpoint_key(archive.id)
    archive.put_bytes(archive.store, key)
    checkpoints.add(connection, key)


def tidy_marks(archive: Archive) -> None:
    """The latest checkpoint stands for the earlier ones."""
    marks = archive.store.marks()
    if not marks.is_named:
        archive.put_bytes(archive.store, archive_key(archive.id))
    if len(marks.checkpoints) > 1:
        with archive.catalog.read() as connection:
            known = checkpoints.known(connection, marks.checkpoints)
        for key in sorted(known, key=known.__getitem__)[:-1]:
            archive.store.remove(key)


def _agrees(archive: Archive, connection: Connection, marked: Collection[str]) -> bool:
    if facts.get(connection, Fact.ARCHIVE_ID) != archive.id:
        raise WrongStoreError("The catalog belongs to another archive than storage does.")
    latest = checkpoints.latest(connection)
    if latest is None or latest.object_key not in marked or clocks.get(connection, clocks.NEEDS_REBUILD) is not None:
        return False
    return len(marked) == 1 or len(checkpoints.known(connection, marked)) == len(marked)
