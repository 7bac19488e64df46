"""The one place where an original, a pack or a decision is removed. It asks for the proof, whatever the catalog says.

Two processes could each remove an object because of the other's. So each first leaves a mark that lists what it
will remove, and then relies only on objects that no mark lists and that are still there. It needs no lock or clock.
"""

import contextlib
from collections.abc import Callable, Collection, Mapping, Sequence

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.objects import checkpoints
from slicevault.archive.objects.mirror_state import outage_noted, required_stores
from slicevault.archive.objects.proof import Prover, UnprovenError
from slicevault.catalog import facts, garbage, locks
from slicevault.catalog.facts import Fact
from slicevault.catalog.garbage import Garbage
from slicevault.storage.marks import new_removal_key
from slicevault.storage.objects import DECISIONS, ORIGINALS, PACKS, ObjectMissingError
from slicevault.storage.owned import OwnedStore


def remove_garbage(archive: Archive, batch: Collection[Garbage], verified: Collection[str] = ()) -> dict[str, str]:
    """Returns why each object that stays has to. Raises BehindError or MirrorDownError, with nothing removed."""

    def confirm(keys: Collection[str]) -> list[str]:
        with archive.catalog.write(locks.UPKEEP) as connection:
            checkpoints.add_checkpoint(archive, connection)
            return [each.object_key for each in garbage.removable(connection, among=keys)]

    stores = required_stores(archive)
    if checkpoints.is_behind(archive):
        raise checkpoints.BehindError
    with outage_noted(archive):
        uids = {each.object_key: each.sop_instance_uid for each in batch}
        removed, kept = remove_if_spare(archive, stores, uids, verified, confirm)
    with archive.catalog.write(locks.UPKEEP) as connection:
        garbage.forget(connection, removed)
        facts.count(connection, Fact.VERSIONS_KEPT, sum(not is_gone for is_gone in removed.values()))
    checkpoints.tidy_marks(archive)
    return kept


def remove_if_spare(
    archive: Archive,
    stores: Sequence[OwnedStore],
    uids: Mapping[str, str | None],
    verified: Collection[str] = (),
    confirm: Callable[[Collection[str]], Collection[str]] = list,
) -> tuple[dict[str, bool], dict[str, str]]:
    """`uids` has each object's key, with its UID if it is an original and that is known.

    Returns what was removed, with whether its old versions went too, and why each of the others stays.
    """
    prover, witnesses, removed, kept = Prover(archive, stores, verified), {}, {}, {}
    for key, uid in uids.items():
        try:
            witnesses[key] = prover.witnesses_for(key, uid)
        except UnprovenError as error:
            kept[key] = str(error)
    if not witnesses:
        return {}, kept

    mark = new_removal_key(archive.id)
    archive.put_bytes(stores[0], mark, "\n".join(witnesses).encode(errors="surrogateescape"))
    try:
        doomed = being_removed(stores[0])
        relied_on = set().union(*witnesses.values()) - doomed
        safe = {key for key in relied_on if all(_exists(store, key) for store in stores)}
        spare = [key for key, needed in witnesses.items() if needed <= safe]
        kept |= dict.fromkeys(witnesses.keys() - spare, "The other copy of what it holds is being removed.")
        for key in confirm(spare) if spare else ():
            try:
                gone = [store.remove(key) for store in reversed(stores)]
                removed[key] = all(gone)
            except OSError as error:
                for store in stores:
                    store.check_writable()
                kept[key] = f"It cannot be removed: {cause_of(error)}."
        for store in stores:
            store.sync_removals()
    finally:
        stores[0].remove(mark)
    return removed, kept


def being_removed(store: OwnedStore) -> set[str]:
    """The keys that any mark lists. A process that died leaves its mark, which is cleared once they have all gone."""
    doomed: set[str] = set()
    for mark in store.marks().removals:
        with contextlib.suppress(ObjectMissingError):
            doomed.update(_keys_in(store, mark))
    return doomed


def clear_finished_marks(store: OwnedStore) -> None:
    for mark in store.marks().removals:
        with contextlib.suppress(ObjectMissingError):
            if not any(_exists(store, key) for key in _keys_in(store, mark)):
                store.remove(mark)


def _keys_in(store: OwnedStore, mark: str) -> list[str]:
    lines = store.read(mark, 0, store.size(mark)).decode(errors="surrogateescape").split("\n")
    return [line for line in lines if line.startswith((ORIGINALS, PACKS, DECISIONS)) and "\0" not in line]


def _exists(store: OwnedStore, key: str) -> bool:
    try:
        store.size(key)
    except ObjectMissingError:
        return False
    return True
