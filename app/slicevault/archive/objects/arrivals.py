"""Names arrivals, and says which of them a tombstone ends. No clock is compared, except for version 1's tombstones."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from slicevault.catalog import Connection, conflicts, instances, tombstones
from slicevault.catalog.instances import Instance
from slicevault.storage.objects import milliseconds
from slicevault.storage.tombstones import text_digest

Entry = tuple[str, str, str]  # kind, digest and value


def arrival_of(file: Instance) -> str:
    """The same in its original, in every pack, and once it is near-lossless. Sending it again makes another."""
    return text_digest(f"{file.received_uid} {milliseconds(file.received_at)} {file.token}")


def digests_of(file: Instance) -> list[str]:
    """Those under which a tombstone may speak of it."""
    if file.token:
        return [arrival_of(file)]
    return [arrival_of(file), text_digest(file.sop_instance_uid), file.sha256.hex()]


def ends(entry: Entry, file: Instance) -> bool:
    """For an entry under one of the file's digests."""
    kind, _, value = entry
    return kind == "ended" or (kind == "deleted" and int(value) >= milliseconds(file.received_at))


def endings(connection: Connection, files: Collection[Instance]) -> dict[Instance, tuple[str, Entry]]:
    """For each of the files that was deleted, the key of a tombstone that says so, and its entry."""
    said: dict[str, list[tuple[str, Entry]]] = defaultdict(list)
    for row in tombstones.entries(connection, {digest for file in files for digest in digests_of(file)}):
        said[row.digest].append((row.object_key, (row.kind, row.digest, row.value)))
    found = {}
    for file in files if said else ():
        about = [each for digest in digests_of(file) for each in said.get(digest, ())]
        is_spared = any(entry[0] == "spared" for _, entry in about)
        for key, entry in about:
            if ends(entry, file) and (entry[0] == "ended" or not is_spared):
                found[file] = key, entry
                break
    return found


def endings_of_keys(connection: Connection, keys: Iterable[str]) -> dict[str, tuple[str, Entry]]:
    """As `endings`, for decisions."""
    by_digest = {text_digest(key): key for key in keys}
    rows = (row for row in tombstones.entries(connection, by_digest) if row.kind == "ended")
    return {by_digest[row.digest]: (row.object_key, (row.kind, row.digest, row.value)) for row in rows}


def was_admitted(connection: Connection, key: str) -> bool:
    """Whether an original that came as a conflict has since been made an instance."""
    return any(row.kind == "admitted" for row in tombstones.entries(connection, [text_digest(key)]))


def replaced_arrivals(connection: Connection, uids: Iterable[str]) -> dict[str, tuple[str, Entry]]:
    """Arrivals that gave way to a copy of themselves with one of these UIDs, each with the tombstone that says so."""
    rows = tombstones.entries(connection, set(map(text_digest, uids)))
    return {row.value: (row.object_key, (row.kind, row.digest, row.value)) for row in rows if row.kind == "replaced"}


def replacement_of(file: Instance, by: Instance) -> tuple[str, str]:
    """What a tombstone says of an arrival that gives way. A backup may still hold it, so a deletion has to name it."""
    return text_digest(by.received_uid), arrival_of(file)


def listed_like(connection: Connection, file: Instance) -> tuple[Instance | None, list[Instance]]:
    """The instance that has the file's UID, and the conflicts that have it."""
    instance = instances.by_uid(connection, file.sop_instance_uid)
    if instance is None and file.source_uid:
        instance = instances.by_uid(connection, file.source_uid)
    return instance, [
        each for uid in {file.sop_instance_uid, file.received_uid} for each in conflicts.with_uid(connection, uid)
    ]
