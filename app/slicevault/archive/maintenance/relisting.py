"""The long part of a rebuild: gives rows to every pack and original that has none. Each batch commits by itself."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence

from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.catch_up import Found, orphan_originals
from slicevault.archive.maintenance.orphan_objects import take_in
from slicevault.archive.maintenance.plain_objects import read_in_order
from slicevault.archive.objects import copies
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.tally import Progress
from slicevault.catalog import bulk_listing, clocks, conflicts, counters, facts, instances, locks, packs
from slicevault.catalog.bulk_listing import FoundObject
from slicevault.catalog.facts import Fact
from slicevault.storage.objects import ORIGINALS, PACKS, keys_in_any
from slicevault.storage.owned import OwnedStore

BATCH_FILES = 2000
_KEYS = 10_000


def is_all_still_stored(archive: Archive, stores: Sequence[OwnedStore]) -> bool:
    """Of what a rebuild had listed when it was cut short. What it had yet to copy back from the mirror is copied."""
    with archive.catalog.read() as connection:
        loose = [*instances.unpacked(connection), *(each.object_key for each in conflicts.every(connection))]
        unseen = counters.total(counters.read(connection), counters.PACKS, counters.OLDER_PACKS).number
    for keys in _pack_keys(stores):
        with archive.catalog.read() as connection:
            listed = packs.in_use_among(connection, keys)
        unseen -= len(listed)
        if len(stores) > 1:
            for key in sorted(listed - set(archive.store.keys_after(PACKS, keys[0][:-1], _KEYS + 1))):
                copies.check_and_mend(archive, key, stores)
    for key in itertools.filterfalse(StoredFiles(archive, [archive.store]).has, loose):
        unseen += archive.store in copies.check_and_mend(archive, key, stores).unmended
    return unseen == 0


class Relisting:
    """Its progress is in objects."""

    def __init__(self, archive: Archive, stores: Sequence[OwnedStore], found: Found, progress: Progress) -> None:
        self._archive, self._stores, self._found, self._progress = archive, stores, found, progress
        self._done = self._total = 0

    def run(self) -> None:
        originals = len({info.key for store in self._stores for info in store.list(ORIGINALS)})
        self._total = originals + sum(map(len, _pack_keys(self._stores)))
        self._list(self._unlisted_packs())
        unlisted = orphan_originals(self._archive, self._stores, with_garbage=True)
        self._count(max(0, originals - len(unlisted)))
        self._list(unlisted)

    def _unlisted_packs(self) -> Iterator[str]:
        for keys in _pack_keys(self._stores):
            with self._archive.catalog.read() as connection:
                listed = packs.in_use_among(connection, keys)
            self._count(len(listed))
            yield from (key for key in keys if key not in listed)

    def _list(self, keys: Iterable[str]) -> None:
        batch, files = list[FoundObject](), 0
        with contextlib.closing(read_in_order(self._archive, keys)) as objects:
            for key, found in objects:
                if found:
                    batch.append(found)
                    files += len(found.files)
                if not found or files >= BATCH_FILES:  # Nothing may overtake an object whose UIDs we do not know.
                    self._commit(batch)
                    batch, files = [], 0
                if not found:
                    self._take_in(key)
                self._count(1)
        self._commit(batch)

    def _commit(self, batch: list[FoundObject]) -> None:
        if not batch:
            return
        for key in {each.key.rpartition("/")[0]: each.key for each in batch}.values():  # It syncs the key's folder.
            self._archive.store.sync(key)
        with self._archive.catalog.write(locks.WHOLE) as connection:
            is_rebuilding = clocks.get(connection, clocks.NEEDS_REBUILD) is not None  # Another run may have finished.
            left_out = bulk_listing.add_plain(connection, batch) if is_rebuilding else [each.key for each in batch]
        for key in left_out:
            self._take_in(key)

    def _take_in(self, key: str) -> None:
        taken = take_in(self._archive, key, self._stores)
        if taken.problem:
            self._found.problems.append(taken.problem)
        if taken.problem and taken.listed:  # A run that resumes would not look at it again.
            with self._archive.catalog.write(locks.UPKEEP) as connection:
                if state := facts.get(connection, Fact.REBUILD):
                    facts.put(connection, Fact.REBUILD, state | {"problems": [*state["problems"], taken.problem]})

    def _count(self, more: int) -> None:
        self._done += more
        self._progress(self._done, max(self._done, self._total))


def _pack_keys(stores: Sequence[OwnedStore]) -> Iterator[list[str]]:
    keys = [""]
    while keys := keys_in_any(stores, PACKS, keys[-1], _KEYS):
        yield keys
