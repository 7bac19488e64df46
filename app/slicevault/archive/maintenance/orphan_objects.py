"""Objects that no row points to. A crash leaves some, and so does a lost catalog: none is removed on trust."""

import hashlib
import logging
import time

from slicevault.archive.handle import Archive
from slicevault.archive.ingest.duplicates import MOST_COMMIT_SECONDS, Arrival, add_orphan
from slicevault.archive.ingest.upload import RefusedError, examine
from slicevault.archive.open_checks import is_known_pack
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import Connection, conflicts, garbage, instances
from slicevault.storage.objects import ORIGINALS, PACKS, ObjectMissingError, milliseconds, parse_original_key
from slicevault.storage.pack.format import Member, PackError
from slicevault.storage.tombstones import Deletions

log = logging.getLogger(__name__)

LEAST_AGE_SECONDS = 2 * MOST_COMMIT_SECONDS  # A younger original may still be committed.


def read_deletions(archive: Archive) -> Deletions:
    with archive.catalog.read() as connection:
        unwritten = garbage.unwritten_tombstones(connection).values()
    return Deletions(archive.store, unwritten)


def is_deleted(deletions: Deletions, member: Member) -> bool:
    return deletions.has_deleted(member.uid, member.sha256, member.received)


def sweep_originals(archive: Archive, least_age_seconds: float = LEAST_AGE_SECONDS) -> list[str]:
    """Each orphan is taken in as if it had just arrived. Returns what is wrong with those that cannot be."""
    old = [info.key for info in archive.store.list(ORIGINALS) if info.modified <= time.time() - least_age_seconds]
    with archive.catalog.read() as connection:
        known = _known_originals(connection) if old else set()
    orphans = sorted((parsed[1], key) for key in old if key not in known and (parsed := parse_original_key(key)))
    deletions = read_deletions(archive) if orphans else None
    return [problem for _, key in orphans if deletions and (problem := _adopt(archive, key, deletions))]


def _known_originals(connection: Connection) -> set[str]:
    in_conflict = {each.object_key for each in conflicts.every(connection)}
    return instances.unpacked_keys(connection) | in_conflict | garbage.every_key(connection)


def _adopt(archive: Archive, key: str, deletions: Deletions) -> str | None:
    digest_start, received_at = parse_original_key(key) or (b"", 0)
    try:
        with archive.store.open(key) as file:
            sha256 = hashlib.file_digest(file, "sha256").digest()  # type: ignore[call-overload]
            if not sha256.startswith(digest_start):
                return f"{key} fails its checksum, and was left where it is."
            header, identity = examine(file)
            if deletions.has_deleted(identity.sop_instance_uid, sha256.hex(), milliseconds(received_at)):
                archive.store.remove(key)
            else:
                add_orphan(archive, Arrival(file, header, identity, key, sha256, received_at))
    except ObjectMissingError:
        pass  # It was packed after it was listed.
    except RefusedError as error:
        return f"{key} was left where it is. {error}"
    return None


def sweep_packs(archive: Archive) -> list[str]:
    """An orphan goes only if each of its members was deleted, or can be read from somewhere else."""
    problems, deletions = [], None
    for info in archive.store.list(PACKS):
        if is_known_pack(archive, info.key):
            continue
        deletions = deletions or read_deletions(archive)
        try:
            members = archive.pack(info.key).index.members
        except ObjectMissingError:
            continue
        except PackError as error:
            problems.append(f"{info.key} is not in the catalog, and was left where it is. {error}")
            continue
        if all(is_deleted(deletions, member) or _is_safe_elsewhere(archive, member) for member in members):
            archive.store.remove(info.key)
        else:
            problems.append(f"{info.key} holds instances that the catalog lacks. Run slicevault rebuild-catalog.")
    return problems


def copy_in_catalog(archive: Archive, member: Member) -> instances.Instance | None:
    """The instance that stands for this member: itself, its source, or what was derived from either."""
    with archive.catalog.read() as connection:
        copy = instances.by_uid(connection, member.uid)
        return instances.by_uid(connection, member.source.uid) if member.source and not copy else copy


def is_same_image(instance: instances.Instance, member: Member) -> bool:
    derived = instance.source_uid or member.source
    return bool(derived) or instance.sha256.hex() == member.sha256


def _is_safe_elsewhere(archive: Archive, member: Member) -> bool:
    copy = copy_in_catalog(archive, member)
    return copy is not None and is_same_image(copy, member) and read_instance.is_readable(archive, copy)
