"""Rebuilds the catalog from the objects alone. Tokens, peers and the audit log stay, if they are still there."""

import time
from collections.abc import Sequence

from slicevault.archive.data_folder import CATALOG_NAME, DataFolderError, make_data_folder
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.catch_up import catch_up
from slicevault.archive.maintenance.counting import fold_counters, recount
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.maintenance.relisting import Relisting, is_all_still_stored
from slicevault.archive.maintenance.verify import unreadable_objects
from slicevault.archive.objects.mirror_state import reachable_stores
from slicevault.archive.objects.tombstones import apply_tombstones
from slicevault.archive.open_checks import has_objects, pair_with_storage
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import clocks, facts, whole_tables
from slicevault.catalog.database import is_corrupt
from slicevault.catalog.facts import Fact
from slicevault.catalog.totals import totals
from slicevault.settings import Settings
from slicevault.storage.owned import OwnedStore

_LEAVING_SECONDS = 3  # PostgreSQL takes a moment to notice that a process has ended.


def require_objects(settings: Settings) -> None:
    if not settings.s3_url and not settings.mirror and not (settings.data / "objects").is_dir():
        raise DataFolderError(f"There is no archive in {settings.data}. Name its folder with --data.")
    make_data_folder(settings.data)


def open_for_rebuilding(settings: Settings) -> Archive:
    """A SQLite catalog that is corrupt is put aside, and never removed."""
    path = settings.data / CATALOG_NAME
    if not settings.database_url and path.exists() and is_corrupt(path):
        for each in settings.data.glob(f"{CATALOG_NAME}*"):
            each.rename(each.with_name(f"corrupt-{int(time.time())}-{each.name}"))
    return Archive.prepare(settings, changes_a_backup=True)


def rebuild_catalog(archive: Archive, progress: Progress) -> Tally:
    """After an interruption, it goes on from where it was. With a mirror, what only that has is copied back."""
    _refuse_if_in_use(archive)
    pair_with_storage(archive, is_rebuilding=True)
    stores = reachable_stores(archive)
    with archive.catalog.read() as connection:
        listed = totals(connection).instances
    if listed and not any(map(has_objects, stores)):
        raise DataFolderError(f"Storage is empty, yet the catalog lists {listed} instances. Is it mounted?")
    before, earlier_problems = _begin_or_resume(archive, stores)
    found = catch_up(archive, relist=lambda reached, found: Relisting(archive, reached, found, progress).run())
    found.problems += earlier_problems
    collect_garbage(archive)
    fold_counters(archive)

    with archive.catalog.read() as connection:
        after = totals(connection)
    tally = Tally(after.instances, after.original_bytes, after.stored_bytes, problems=unreadable_objects(archive))
    named = {problem.split()[0] for problem in tally.problems}  # Each starts with its object's key.
    tally.problems += [problem for problem in found.problems if problem.split()[0] not in named]
    if after.instances < before:
        tally.problems.append(f"The catalog listed {before} instances, and storage has {after.instances}.")
    elif before not in (0, after.instances):
        tally.notes.append(f"The catalog listed {before} instances before.")
    if len(stores) < len(archive.stores):
        tally.notes.append("The mirror is out of reach or not filled yet, and was not read.")
    return tally


def _begin_or_resume(archive: Archive, stores: Sequence[OwnedStore]) -> tuple[int, list[str]]:
    """Returns how many instances the old catalog listed, and the problems that an earlier run met."""
    # Rows are kept only if they were made from the same storage, read in the same way.
    basis = [sorted(archive.store.marks().checkpoints), len(stores), archive.settings.default_character_set]
    with archive.catalog.write() as connection:
        state = facts.get(connection, Fact.REBUILD) if clocks.get(connection, clocks.NEEDS_REBUILD) else None
        clocks.put(connection, clocks.NEEDS_REBUILD, 1)
    if state and state["basis"] == basis:
        recount(archive)
        if is_all_still_stored(archive, stores):
            return state["before"], state["problems"]
    apply_tombstones(archive, stores)
    with archive.catalog.write() as connection:
        before = state["before"] if state and state["basis"][0] == basis[0] else totals(connection).instances
        whole_tables.empty_rebuilt_tables(connection)
        facts.put(connection, Fact.REBUILD, {"basis": basis, "before": before, "problems": []})
    recount(archive)
    return before, []


def _refuse_if_in_use(archive: Archive) -> None:
    """No image would be lost, but for a while a server would give short answers."""
    deadline = time.monotonic() + _LEAVING_SECONDS
    while archive.catalog.is_used_by_a_role():
        if time.monotonic() > deadline:
            raise DataFolderError(
                "The catalog is in use. Stop every API, listener and worker first, on every host. "
                "Behind a pooler such as PgBouncer, then wait half a minute."
            )
        time.sleep(0.1)
