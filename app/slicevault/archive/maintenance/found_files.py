"""Gives catalog rows to files that were found in storage."""

from dataclasses import dataclass
from typing import Any

from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError
from slicevault.archive.packing.build_pack import BYTES_CODEC, TRANSCODED_CODEC
from slicevault.catalog import Connection, clocks, conflicts, instances, jobs, packs, sets
from slicevault.catalog.instances import Instance
from slicevault.catalog.removal import remove_instances
from slicevault.dicom.attributes.uids import Identity, MissingUidError, identify
from slicevault.dicom.file.header import Header
from slicevault.settings import Settings
from slicevault.storage.pack.format import FIRST_STREAM, PackError
from slicevault.storage.pack.reader import Pack


@dataclass(frozen=True)
class Choice:
    file: Instance
    instead_of: Instance | None = None  # a worse copy of it that is listed
    rival: str | None = None  # It is a conflict, with the arrival that has this token.


def list_files(
    connection: Connection, settings: Settings, files: StoredFiles, choices: list[Choice], is_whole: bool
) -> tuple[int, str | None]:
    """All are in one object. Returns how many were listed, and why any was not."""
    if not choices:
        return 0, None
    if choices[0].file.member is not None:
        return _list_members(connection, settings, files, choices, is_whole)
    (choice,) = choices
    file = choice.file
    entry, digest = CatalogEntry(*examined(files, file)), choice.rival is not None and files.dataset_sha256(file)
    _unlist(connection, choice.instead_of)
    if digest:
        conflicts.add(connection, file.sop_instance_uid, digest, file.location | entry.as_conflict())
    else:
        entry.add(connection, file.location, _forward_to(connection, settings, entry, choice))
    return 1, None


def examined(files: StoredFiles, file: Instance) -> tuple[Header, Identity]:
    header = files.header(file)
    try:
        return header, identify(header)
    except MissingUidError as error:
        raise UnreadableError(error) from None


def _unlist(connection: Connection, listed: Instance | None) -> None:
    if listed and listed.set_id:
        remove_instances(connection, [listed])
    elif listed:
        conflicts.discard(connection, listed)


def _forward_to(connection: Connection, settings: Settings, entry: CatalogEntry, choice: Choice) -> list[str] | None:
    """What a crash or a restore kept from the catalog was kept from the queue too. A rebuild finds nothing new."""
    is_known = choice.instead_of or clocks.get(connection, clocks.NEEDS_REBUILD) is not None
    return None if is_known else entry.destinations(settings)


def _list_members(
    connection: Connection, settings: Settings, files: StoredFiles, choices: list[Choice], is_whole: bool
) -> tuple[int, str | None]:
    key, problem = choices[0].file.object_key, None
    pack = files.first(lambda store: files.pack(key, store))
    set_id = packs.add_found(connection, key, pack.size)
    row: dict[str, Any] = {"instance_count": 0, "original_bytes": 0, "last_arrival": 0}
    for choice in choices:
        file = choice.file
        try:
            header, identity = examined(files, file)
            if (listed := instances.by_uid(connection, identity.sop_instance_uid)) and listed.set_id == set_id:
                raise UnreadableError("The pack has two files with that UID.")
        except UnreadableError as error:
            problem = f"Instance {file.sop_instance_uid} in it could not be listed. {error}"
            continue
        _unlist(connection, choice.instead_of)
        entry = CatalogEntry(header, identity)
        place = {"set_id": set_id, "cluster": cluster_of(pack, file.member or 0)}
        series = entry.add(connection, file.location | place, _forward_to(connection, settings, entry, choice))
        row["modality"], row["layout"] = entry.set_key.modality, entry.set_key.layout
        row["like_key"] = sets.like_key(series or 0, row["modality"], row["layout"])
        row["instance_count"] += 1
        row["original_bytes"] += file.size
        row["last_arrival"] = max(row["last_arrival"], file.received_at)
    row |= {"packed_at": row["last_arrival"], **coding_of(pack)}
    packs.describe_found(connection, set_id, row)
    if row["instance_count"] and not is_whole:
        jobs.add(connection, jobs.PURGE, set_id)
    return row["instance_count"], problem


def cluster_of(pack: Pack, number: int) -> int | None:
    try:
        for source, first in pack.first_slices(number).items():
            if clusters := pack.pixels(source).decoder.codec.clusters:
                return clusters[first]
    except PackError:
        pass  # The scrub will name the damage.
    return None


def coding_of(pack: Pack) -> dict[str, Any]:
    version = {"pack_version": pack.version if pack.version > 1 else None}
    try:
        heads = [pack.pixels(FIRST_STREAM + n).decoder.head for n in range(len(pack.index.streams))]
    except PackError:
        return version | {"codec": None, "max_error": 0, "saved_by_guides": 0}
    max_error = max((head.layout.max_error for head in heads), default=0)
    codec = heads[0].codec_id if heads else TRANSCODED_CODEC if pack.index.frames else BYTES_CODEC
    saved = sum(stream.guide.saved for stream in pack.index.streams if stream.guide)
    return version | {"codec": codec, "max_error": max_error, "saved_by_guides": saved}
