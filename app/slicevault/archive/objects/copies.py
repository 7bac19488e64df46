"""Checks each copy of an object, and writes a damaged or missing one anew: from another copy, or from its parity."""

import errno
import logging
from collections.abc import Sequence
from dataclasses import dataclass

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.objects.mirror_state import note_outage
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError, original_named
from slicevault.catalog import facts, garbage, locks, mirror, records
from slicevault.catalog.facts import Fact
from slicevault.catalog.garbage import Garbage
from slicevault.storage.cache import ByteCache
from slicevault.storage.folder import FolderStore
from slicevault.storage.objects import ORIGINALS, PACKS, RECORDS, TOMBSTONES, Draft, ObjectMissingError, ObjectStore
from slicevault.storage.owned import OwnedStore
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.reader import Pack
from slicevault.storage.records import is_intact

log = logging.getLogger(__name__)

MISSING = "It is missing from storage."


@dataclass(frozen=True)
class Condition:
    found: dict[OwnedStore, str]  # what was wrong with each copy
    unmended: dict[OwnedStore, str]


def flaw_in(archive: Archive, store: ObjectStore, key: str) -> str | None:
    """Compares every stored byte with its checksum, and decodes nothing. Raises OSError if the store is down."""
    files = StoredFiles(archive, [store])

    def check(_: ObjectStore) -> str | None:
        if key.startswith(PACKS):
            flaws = files.pack(key, store).flaws()
            return f"The pack is damaged: {'; '.join(flaws)}." if flaws else None
        if key.startswith(RECORDS):
            return None if is_intact(key, store.read(key, 0, store.size(key))) else "It fails its checksum."
        return files.with_sound_copy(original_named(key, uid=""), lambda _: None)

    try:
        return files.first(check)
    except ObjectMissingError:
        return MISSING
    except UnreadableError as error:
        return str(error)


def check_and_mend(archive: Archive, key: str, stores: Sequence[OwnedStore]) -> Condition:
    found = {store: flaw for store in stores if (flaw := flaw_in(archive, store, key))}
    sources = [store for store in sorted(stores, key=found.__contains__) if found.get(store) != MISSING]
    unmended = {store: flaw for store, flaw in found.items() if not write_sound_copy(archive, key, sources, store)}
    for store in found.keys() - unmended.keys():
        archive.forget_cached(key)
        if store is archive.store or (store is archive.mirror and found[store] != MISSING):  # Not a first copy.
            log.warning("%s had a bad copy of %s, which has been written anew. %s", store.name, key, found[store])
            with archive.catalog.write(locks.UPKEEP) as connection:
                facts.count(connection, Fact.MENDED, 1)
    return Condition(found, unmended)


def secure(archive: Archive, key: str, sop_instance_uid: str | None, stores: Sequence[OwnedStore]) -> Condition:
    """As `check_and_mend`, for an object that the catalog lists. The UID is given for an original."""
    condition = check_and_mend(archive, key, stores)
    was_written = len(condition.found) > len(condition.unmended)
    if archive.mirror or was_written:
        is_mirrored = archive.mirror in stores and archive.mirror not in condition.unmended
        with archive.catalog.write(locks.UPKEEP) as connection:
            is_listed = mirror.mark(connection, key, sop_instance_uid, is_mirrored)
            is_stray = was_written and not is_listed and not garbage.get(connection, key)
            if is_stray and _was_removed_meanwhile(archive, key, stores):
                garbage.add(connection, Garbage(key, 0, is_original=False, sop_instance_uid=sop_instance_uid))
    return condition


def _was_removed_meanwhile(archive: Archive, key: str, stores: Sequence[OwnedStore]) -> bool:
    """An unlisted original that every store still has is one whose row a failover lost. Catching up lists it."""
    if key.startswith(ORIGINALS):
        return not all(StoredFiles(archive, [store]).has(key) for store in stores)
    return not key.startswith(TOMBSTONES)


def write_sound_copy(archive: Archive, key: str, sources: Sequence[OwnedStore], target: OwnedStore) -> bool:
    """Nothing is written over unless what replaces it is sound. True once the new copy has been read back."""
    for source in sources:
        with archive.draft() as draft:
            if _fetch_sound(archive, source, key, draft):
                return _put(archive, target, key, draft)
    if key.startswith(RECORDS):
        with archive.catalog.read() as connection:
            content = records.content_of(connection, key)
        if content and is_intact(key, content):
            with archive.draft() as draft:
                draft.append(content)
                return _put(archive, target, key, draft)
    return False


def copy_damaged(archive: Archive, key: str, source: OwnedStore, target: OwnedStore) -> None:
    """For what is still good in an object that cannot be mended. It replaces only a shorter copy."""
    sizes = []
    for store in (source, target):
        try:
            sizes.append(StoredFiles(archive, [store]).size(key))
        except (ObjectMissingError, UnreadableError):
            sizes.append(0)
    if sizes[0] > sizes[1]:
        with archive.draft() as draft:
            if _fetch(archive, source, key, draft):
                target.put(key, draft)


def _put(archive: Archive, target: OwnedStore, key: str, draft: Draft) -> bool:
    try:
        target.put(key, draft)
    except OSError as error:
        if target is archive.mirror and error.errno != errno.EISDIR:
            raise note_outage(archive, error) from None
        log.error("%s cannot be written anew: %s.", key, cause_of(error))
        return False
    return flaw_in(archive, target, key) is None


def _fetch(archive: Archive, source: OwnedStore, key: str, draft: Draft) -> bool:
    def download(store: ObjectStore) -> None:
        size, step = store.size(key), 1 << 24
        for at in range(0, size, step):  # Unlike an open file, this goes on past a bad sector.
            draft.append(store.read(key, at, min(step, size - at)))
        draft.file.flush()

    try:
        StoredFiles(archive, [source]).first(download)
    except (ObjectMissingError, UnreadableError):
        return False
    return True


def _fetch_sound(archive: Archive, source: OwnedStore, key: str, draft: Draft) -> bool:
    if not key.startswith(PACKS):
        if not _fetch(archive, source, key, draft):
            return False
        name = key.rpartition("/")[2]  # These kinds have half of their SHA-256 in their names.
        return name.startswith(draft.sha256[:16].hex())

    def download(store: ObjectStore) -> None:
        for chunk in files.pack(key, store).as_written():
            draft.append(chunk)
        draft.file.flush()

    files = StoredFiles(archive, [source])
    try:
        files.first(download)
        return not Pack(FolderStore(draft.path.parent), draft.path.name, ByteCache(1 << 26), archive.pool).flaws()
    except (ObjectMissingError, UnreadableError, PackError):
        return False
