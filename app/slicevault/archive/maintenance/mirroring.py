"""Fills the mirror and keeps it in step."""

import contextlib
import itertools
import logging
import time

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.objects import checkpoints as catalog_state
from slicevault.archive.objects import copies
from slicevault.archive.objects.mirror_state import MirrorDownError, note_outage, outage_noted, place_of
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.open_checks import has_objects
from slicevault.catalog import Connection, checkpoints, clocks, facts, locks, mirror
from slicevault.catalog.facts import Fact
from slicevault.storage.marks import archive_key, read_marks
from slicevault.storage.objects import KINDS
from slicevault.storage.owned import OwnedStore, WrongStoreError

log = logging.getLogger(__name__)

_LOOK_SECONDS, _TURN_SECONDS, _RETRY_SECONDS = 5, 0.8, 600


def record_mirror(archive: Archive) -> None:
    """A server's settings say where the mirror is. Other commands go by what this has recorded."""
    place = place_of(archive.settings)
    with archive.catalog.write(locks.UPKEEP) as connection:
        recorded = facts.get(connection, Fact.MIRROR)
        if (recorded and recorded["place"]) != place:
            if place is None:
                log.warning("The archive had a mirror, and its settings no longer name one.")
            _start_afresh(connection, place)


def refill_mirror(archive: Archive) -> None:
    """For a mirror whose disk or bucket has been replaced. Raises DataFolderError."""
    if archive.mirror is None:
        raise DataFolderError("The settings name no mirror. Give them with --config.")
    try:
        _claim(archive, archive.mirror)
    except OSError as error:
        raise DataFolderError(f"Cannot use the mirror: {cause_of(error)}") from None
    with archive.catalog.write(locks.UPKEEP) as connection:
        _start_afresh(connection, place_of(archive.settings))


def tend_mirror(archive: Archive) -> None:
    """Copies for a moment. A mirror that is down is tried again every few seconds."""
    if archive.mirror is None:
        return
    with archive.catalog.read() as connection:
        recorded, problem = facts.get(connection, Fact.MIRROR), facts.get(connection, Fact.MIRROR_PROBLEM)
    if recorded is None:  # The catalog is from before there was a mirror.
        record_mirror(archive)
    elif recorded["place"] != place_of(archive.settings):
        return
    is_time_to_look = archive.is_time_for("look at the mirror", _LOOK_SECONDS)
    if problem and not is_time_to_look:
        return
    with contextlib.suppress(MirrorDownError), outage_noted(archive):
        if not (recorded and recorded["is_marked"]):
            _reach_for_the_first_time(archive, archive.mirror)
        if problem:
            archive.mirror.check_writable()
        if is_time_to_look:
            _pass_on_checkpoint(archive, archive.mirror)
        if archive.is_time_for("copy to the mirror", _TURN_SECONDS + 0.1):  # Sweeps that have queued up add nothing.
            _copy_some(archive, archive.mirror)
        if problem:
            log.info("The mirror is back.")
            with archive.catalog.write(locks.UPKEEP) as connection:
                facts.put(connection, Fact.MIRROR_PROBLEM, None)
                clocks.clear(connection, Fact.FULL_LOOK)  # A catch-up may have had to do without it.


def _start_afresh(connection: Connection, place: str | None) -> None:
    facts.put(connection, Fact.MIRROR, place and {"place": place, "is_marked": False})
    facts.put(connection, Fact.MIRROR_PROBLEM, None)
    facts.put(connection, Fact.MIRROR_CHECKPOINT, None)
    mirror.forget_all(connection)


def _reach_for_the_first_time(archive: Archive, store: OwnedStore) -> None:
    try:
        _claim(archive, store)
    except OSError as error:
        raise note_outage(archive, error) from None
    with archive.catalog.write(locks.UPKEEP) as connection:
        facts.put(connection, Fact.MIRROR, {"place": place_of(archive.settings), "is_marked": True})
        clocks.clear(connection, Fact.FULL_LOOK)  # It may hold what has since been deleted, or lost.


def _claim(archive: Archive, store: OwnedStore) -> None:
    """It has to be empty, or this archive's. A copy that the operator has made with other tools will do."""
    ids = read_marks(store.unchecked).archive_ids
    if ids - {archive.id} or (not ids and has_objects(store.unchecked) and not _shares_objects(archive, store)):
        raise WrongStoreError("The mirror belongs to another archive.")
    if not store.is_remote:  # A bucket is made only for a new archive.
        store.prepare()
    archive.put_bytes(store.unchecked, archive_key(archive.id))


def _shares_objects(archive: Archive, store: OwnedStore) -> bool:
    keys = (info.key for prefix in KINDS for info in store.unchecked.list(prefix))
    return any(map(StoredFiles(archive, [archive.store]).has, itertools.islice(keys, 1000)))


def _pass_on_checkpoint(archive: Archive, store: OwnedStore) -> None:
    """A mirror that lacks the last one that it was given has gone back in time, so all of it is checked again."""
    if catalog_state.is_behind(archive):
        return
    with archive.catalog.read() as connection:
        given = facts.get(connection, Fact.MIRROR_CHECKPOINT)
    marks = store.marks()
    with archive.catalog.read() as connection:
        known, latest = checkpoints.known(connection, marks.checkpoints), checkpoints.latest(connection)
    if given and max(known.values(), default=0) < given:
        log.warning("The mirror is older than it should be. Every object in it will be checked.")
        with archive.catalog.write(locks.UPKEEP) as connection:
            mirror.forget_all(connection)
            clocks.clear(connection, Fact.FULL_LOOK)
    if not marks.is_named:
        archive.put_bytes(store, archive_key(archive.id))
    if latest and (marks.checkpoints != {latest.object_key} or given != latest.id):
        archive.put_bytes(store, latest.object_key)
        with archive.catalog.write(locks.UPKEEP) as connection:
            facts.put(connection, Fact.MIRROR_CHECKPOINT, latest.id)
        for key in marks.checkpoints - {latest.object_key}:
            store.remove(key)


def _copy_some(archive: Archive, store: OwnedStore) -> None:
    deadline = time.monotonic() + _TURN_SECONDS
    if archive.is_time_for("retry copies", _RETRY_SECONDS):
        archive.uncopied.clear()
    while True:
        with archive.catalog.read() as connection:
            batch = mirror.wanted(connection, 50, leaving_out=archive.uncopied)
        if not batch:
            return
        for key, _, uid in batch:
            if store in (unmended := copies.secure(archive, key, uid, archive.stores).unmended):
                if unmended.get(archive.store) != copies.MISSING:  # which it is once it has been packed
                    log.error(
                        "%s cannot be copied whole to the mirror. %s", key, unmended.get(archive.store, unmended[store])
                    )
                    copies.copy_damaged(archive, key, archive.store, store)
                archive.uncopied.add(key)
            if time.monotonic() > deadline:
                return
