"""Objects that no row points to. A crash leaves some, and so does a lost catalog: none is removed on trust."""

import hashlib
import logging
import time

from sqlalchemy import Connection, select

from slicevault.archive.handle import Archive
from slicevault.archive.ingest.duplicates import MOST_COMMIT_SECONDS, Arrival, adopt
from slicevault.archive.ingest.upload import RefusedError, examine
from slicevault.archive.open_checks import is_known_pack
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import instances, tables
from slicevault.storage.objects import ORIGINALS, PACKS, ObjectMissingError, milliseconds, parse_original_key
from slicevault.storage.pack.format import Member, PackError
from slicevault.storage.tombstones import Graveyard

log = logging.getLogger(__name__)

LEAST_AGE_SECONDS = 2 * MOST_COMMIT_SECONDS  # A younger original may still be committed.


def graveyard_of(archive: Archive) -> Graveyard:
    content = tables.tombstones.c.content
    with archive.catalog.read() as connection:
        unwritten = list(connection.scalars(select(content).where(content.is_not(None))))
    return Graveyard(archive.store, unwritten)


def is_buried(graveyard: Graveyard, member: Member) -> bool:
    return graveyard.holds(member.uid, member.sha256, member.received)


def sweep_originals(archive: Archive, least_age_seconds: float = LEAST_AGE_SECONDS) -> list[str]:
    """Each orphan is taken in as if it had just arrived. Returns what is wrong with those that cannot be."""
    old = [info.key for info in archive.store.list(ORIGINALS) if info.modified <= time.time() - least_age_seconds]
    with archive.catalog.read() as connection:
        known = _known_originals(connection) if old else set()
    orphans = sorted((parsed[1], key) for key in old if key not in known and (parsed := parse_original_key(key)))
    graveyard = graveyard_of(archive) if orphans else None
    return [problem for _, key in orphans if graveyard and (problem := _adopt(archive, key, graveyard))]


def _known_originals(connection: Connection) -> set[str]:
    unpacked = select(tables.sets.c.id).where(tables.sets.c.state.in_((tables.SetState.OPEN, tables.SetState.CLOSED)))
    keys = set(connection.scalars(select(tables.instances.c.object_key).where(tables.instances.c.set_id.in_(unpacked))))
    return keys.union(*(connection.scalars(select(table.c.object_key)) for table in (tables.conflicts, tables.garbage)))


def _adopt(archive: Archive, key: str, graveyard: Graveyard) -> str | None:
    digest_start, received_at = parse_original_key(key) or (b"", 0)
    try:
        with archive.store.open(key) as file:
            sha256 = hashlib.file_digest(file, "sha256").digest()  # type: ignore[call-overload]
            if not sha256.startswith(digest_start):
                return f"{key} fails its checksum, and was left where it is."
            header, identity = examine(file)
            if graveyard.holds(identity.sop_instance_uid, sha256.hex(), milliseconds(received_at)):
                archive.store.remove(key)
            else:
                adopt(archive, Arrival(file, header, identity, key, sha256, received_at))
    except ObjectMissingError:
        pass  # It was packed after it was listed.
    except RefusedError as error:
        return f"{key} was left where it is. {error}"
    return None


def sweep_packs(archive: Archive) -> list[str]:
    """An orphan goes only if each of its members was deleted, or can be read from somewhere else."""
    problems, graveyard = [], None
    for info in archive.store.list(PACKS):
        if is_known_pack(archive, info.key):
            continue
        graveyard = graveyard or graveyard_of(archive)
        try:
            members = archive.pack(info.key).index.members
        except ObjectMissingError:
            continue
        except PackError as error:
            problems.append(f"{info.key} is not in the catalog, and was left where it is. {error}")
            continue
        if all(is_buried(graveyard, member) or _is_safe_elsewhere(archive, member) for member in members):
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
