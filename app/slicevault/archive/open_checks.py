"""Opens an archive for use, unless its catalog and its storage do not belong together."""

import contextlib
import itertools
import uuid

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.objects import arrivals, checkpoints
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError
from slicevault.archive.objects.tombstones import apply_tombstones
from slicevault.catalog import Connection, clocks, conflicts, facts, garbage, instances, packs, sets, tombstones
from slicevault.catalog.facts import Fact
from slicevault.settings import Settings
from slicevault.storage.marks import archive_key, read_marks
from slicevault.storage.objects import KINDS, PACKS, ObjectMissingError, ObjectStore

_REBUILD_FIRST = "The catalog does not list what is in storage. Run slicevault rebuild-catalog first."
_IF_WRONG = "Check the settings. If the catalog is the wrong one, put it aside and run slicevault rebuild-catalog."
_SAMPLE, _MOST_OBJECTS_READ = 100, 1000


def open_trusted(settings: Settings, create: bool = True) -> Archive:
    """How every command but the rebuild itself opens an archive. Raises DataFolderError."""
    archive = Archive.prepare(settings, create)
    try:
        with archive.catalog.read() as connection:
            if clocks.get(connection, clocks.NEEDS_REBUILD) is not None:
                raise DataFolderError(_REBUILD_FIRST)
        pair_with_storage(archive, may_be_new=create)
    except BaseException:
        archive.close()
        raise
    return archive


def pair_with_storage(archive: Archive, *, may_be_new: bool = False, is_rebuilding: bool = False) -> None:
    """Checks that both have the same id, or gives them one. Raises DataFolderError."""
    try:
        before = _state(archive)
        try:
            _pair(archive, *before, may_be_new, is_rebuilding)
        except DataFolderError:
            if (now := _state(archive)) == before:
                raise
            _pair(archive, *now, may_be_new, is_rebuilding)  # Another role was starting the same archive.
    except OSError as error:
        raise DataFolderError(f"Cannot open the archive's storage: {cause_of(error)}") from None


def has_objects(store: ObjectStore) -> bool:
    return any(any(store.list(prefix)) for prefix in KINDS)


def _state(archive: Archive) -> tuple[str | None, bool]:
    with archive.catalog.read() as connection:
        return facts.get(connection, Fact.ARCHIVE_ID), bool(facts.get(connection, Fact.STORE_IS_MARKED))


def _pair(archive: Archive, own: str | None, is_marked: bool, may_be_new: bool, is_rebuilding: bool) -> None:
    store = archive.store
    ids = read_marks(store.unchecked).archive_ids
    if ids == {own}:
        return None if is_marked else _mark(archive, own)
    if len(ids) > 1:
        raise DataFolderError(f"{store.name} has the marks of {len(ids)} archives. Remove the wrong ones from marks/.")
    if ids and is_marked:
        raise DataFolderError(f"{store.name} belongs to another archive than the catalog does. {_IF_WRONG}")
    is_empty = not ids and not has_objects(store.unchecked)
    mirror_ids = _mirror_ids(archive) if is_empty else set()
    if is_rebuilding and len(mirror_ids) == 1 and (own in mirror_ids or own is None):
        return _mark(archive, *mirror_ids)

    with archive.catalog.read() as connection:
        is_blank = not is_marked and not _sample_keys(connection)[1]
    if not is_blank:
        if not _matches_catalog(archive, leniently=is_rebuilding):
            advice = store.advice if is_empty else _IF_WRONG
            raise DataFolderError(f"{store.name} does not hold what the catalog lists. {advice}")
    elif mirror_ids:
        raise DataFolderError(
            "The mirror holds an archive, and storage does not. Run slicevault rebuild-catalog first."
        )
    elif not is_empty and not is_rebuilding:
        raise DataFolderError(
            f"{store.name} holds an archive that this catalog does not know. "
            "If its own catalog is lost, run slicevault rebuild-catalog."
        )
    elif is_empty and not may_be_new:
        raise DataFolderError(f"{store.name} holds no archive. {store.advice}")
    elif is_empty and archive.mirror:
        with contextlib.suppress(OSError):  # The worker reports a mirror that is down.
            archive.mirror.prepare()
    if is_empty and is_blank:
        store.prepare()
    return _mark(archive, next(iter(ids), None))


def _mirror_ids(archive: Archive) -> set[str]:
    with contextlib.suppress(OSError):
        return read_marks(archive.mirror.unchecked).archive_ids if archive.mirror else set()
    return set()


def _mark(archive: Archive, stores_id: str | None) -> None:
    """Each step can be repeated, by this process after a crash or by another at the same time."""
    with archive.catalog.write() as connection:
        archive.id = stores_id or facts.get(connection, Fact.ARCHIVE_ID) or uuid.uuid4().hex
        facts.put(connection, Fact.ARCHIVE_ID, archive.id)
    if not archive.store.is_remote:
        archive.store.prepare()
    archive.put_bytes(archive.store.unchecked, archive_key(archive.id))
    apply_tombstones(archive, [archive.store])  # before anything can take version 1's for the last word
    with archive.catalog.write() as connection:
        if not facts.get(connection, Fact.STORE_IS_MARKED) and not archive.store.marks().checkpoints:
            checkpoints.declare_caught_up(archive, connection, ())
        facts.put(connection, Fact.STORE_IS_MARKED, True)
        if not sets.any_exists(connection):
            facts.put(connection, Fact.DESCRIBED, "all")


def _sample_keys(connection: Connection) -> tuple[set[str], set[str]]:
    """Some of the packs that the catalog lists, and some objects of every kind."""
    listed = packs.sample_keys(connection, _SAMPLE)
    others = (
        instances.unpacked(connection),
        (each.object_key for each in conflicts.every(connection)),
        (each.object_key for each in garbage.every(connection)),
        tombstones.sample_keys(connection),
    )
    return listed, listed.union(*(itertools.islice(keys, _SAMPLE) for keys in others))


def _matches_catalog(archive: Archive, leniently: bool) -> bool:
    """Keys are random, so a store that has them is the catalog's. One that has only a few may be a bare mount point."""
    with archive.catalog.read() as connection:
        listed_packs, keys = _sample_keys(connection)
    files = StoredFiles(archive, [archive.store.unchecked])
    present = {key for key in keys if files.has(key)}
    if present and (leniently or 2 * len(present & listed_packs) >= len(listed_packs)):
        return True
    # A catalog that was restored lists objects that have been packed since.
    for info in itertools.islice(archive.store.unchecked.list(PACKS), _MOST_OBJECTS_READ):
        with contextlib.suppress(ObjectMissingError, UnreadableError), archive.catalog.read() as connection:
            for file in files.files_in(info.key):
                listed = arrivals.listed_like(connection, file)[0]
                if (
                    listed
                    and listed.object_key != info.key
                    and arrivals.arrival_of(listed) == arrivals.arrival_of(file)
                ):
                    return True
    return False
