"""Removes the objects that the catalog proposes, as far as storage proves that they can go."""

import contextlib
import logging
from collections.abc import Collection

from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.catch_up import Found, note_recovery
from slicevault.archive.maintenance.orphan_objects import take_in
from slicevault.archive.objects.checkpoints import BehindError
from slicevault.archive.objects.mirror_state import MirrorDownError, required_stores
from slicevault.archive.objects.removal import remove_garbage
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.catalog import garbage, locks
from slicevault.storage.objects import DECISIONS

log = logging.getLogger(__name__)


def collect_garbage(archive: Archive, verified: Collection[str] = ()) -> None:
    """An object that turns out to be needed is listed again. Nothing goes while the catalog is behind."""
    looked_at: set[str] = set()
    with contextlib.suppress(BehindError, MirrorDownError):
        while True:
            with archive.catalog.read() as connection:
                batch = garbage.removable(connection)
            if not batch:
                return
            found = Found()
            for key, reason in remove_garbage(archive, batch, verified).items():
                if key in looked_at:  # The first time, what it relied on may just have moved.
                    log.error("%s is not in use, and was left where it is. %s", key, reason)
                    with archive.catalog.write(locks.UPKEEP) as connection:
                        garbage.postpone(connection, key, reason)
                else:
                    looked_at.add(key)
                    found.instances += _list_what_is_needed(archive, key)
            note_recovery(archive, found)


def _list_what_is_needed(archive: Archive, key: str) -> int:
    stores = required_stores(archive)
    if key.startswith(DECISIONS):  # The next comparison with storage tries it again.
        return 0
    taken = take_in(archive, key, stores)
    if taken.problem:
        log.error("%s", taken.problem)
    elif not StoredFiles(archive, stores).has(key):
        with archive.catalog.write(locks.UPKEEP) as connection:
            garbage.forget(connection, [key])
    return taken.listed
