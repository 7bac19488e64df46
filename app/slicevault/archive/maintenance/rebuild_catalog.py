"""Rebuilds the catalog from the objects alone. Tokens, peers and the audit log stay, if they are still there."""

import time
from typing import Any

from slicevault.archive.data_folder import CATALOG_NAME, DataFolderError, make_data_folder
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.ingest.upload import RefusedError, examine
from slicevault.archive.maintenance import orphan_objects
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.open_checks import NEEDS_REBUILD
from slicevault.archive.packing.build_pack import BYTES_CODEC
from slicevault.archive.retrieval import read_instance
from slicevault.archive.tally import Progress, Tally
from slicevault.catalog import Connection, clocks, garbage, instances, jobs, packs, sets, whole_tables
from slicevault.catalog.database import is_corrupt
from slicevault.catalog.removal import remove_instances
from slicevault.catalog.totals import totals
from slicevault.settings import Settings
from slicevault.storage.objects import ORIGINALS, PACKS, TOMBSTONES
from slicevault.storage.pack.format import FIRST_STREAM, Member, PackError
from slicevault.storage.pack.reader import Pack
from slicevault.storage.tombstones import Deletions


def require_objects(settings: Settings) -> None:
    if not settings.s3_url and not (settings.data / "objects").is_dir():
        raise DataFolderError(f"There is no archive in {settings.data}. Name its folder with --data.")
    make_data_folder(settings.data)


def open_for_rebuilding(settings: Settings) -> Archive:
    """A SQLite catalog that is corrupt is put aside, and never removed."""
    path = settings.data / CATALOG_NAME
    if not settings.database_url and path.exists() and is_corrupt(path):
        for each in settings.data.glob(f"{CATALOG_NAME}*"):
            each.rename(each.with_name(f"corrupt-{int(time.time())}-{each.name}"))
    return Archive.prepare(settings)


def rebuild_catalog(archive: Archive, progress: Progress) -> Tally:
    """Nothing else may be using the archive. It can be run again after an interruption."""
    found = sorted(archive.store.list(PACKS), key=lambda info: -info.size)
    with archive.catalog.write() as connection:
        before = totals(connection).instances
        if before and not found and not any(archive.store.list(ORIGINALS)):
            raise DataFolderError(f"Storage is empty, yet the catalog lists {before} instances. Is it mounted?")
        whole_tables.empty_rebuilt_tables(connection)
        clocks.put(connection, NEEDS_REBUILD, time.time())
    _list_tombstones(archive)

    deletions, done, total = orphan_objects.read_deletions(archive), 0, sum(info.size for info in found)
    problems = [f"{key} is unreadable, so what it says was deleted may be back." for key in deletions.unreadable]
    for info in found:
        try:
            problems += _add_pack(archive, archive.pack(info.key), deletions)
        except PackError as error:
            problems.append(f"{info.key} was left where it is. {error}")
        progress(done := done + info.size, total)
    problems += orphan_objects.sweep_originals(archive, least_age_seconds=-float("inf"))
    with archive.catalog.write() as connection:
        clocks.clear(connection, NEEDS_REBUILD)
    collect_garbage(archive)

    with archive.catalog.read() as connection:
        after = totals(connection)
    notes = [f"The catalog listed {before} instances before."] if before not in (0, after.instances) else []
    return Tally(after.instances, after.original_bytes, after.stored_bytes, problems=problems, notes=notes)


def _list_tombstones(archive: Archive) -> None:
    sizes = {info.key: info.size for info in archive.store.list(TOMBSTONES)}
    with archive.catalog.write() as connection:
        garbage.list_tombstones_anew(connection, sizes)


def _add_pack(archive: Archive, pack: Pack, deletions: Deletions) -> list[str]:
    wanted, damaged_copies, problems = [], [], []
    for number, member in enumerate(pack.index.members):
        if orphan_objects.is_deleted(deletions, member):
            continue
        if copy := orphan_objects.copy_in_catalog(archive, member):  # A crash or a backup left it in two packs.
            if not orphan_objects.is_same_image(copy, member):
                problems.append(f"{pack.key} holds another object with the UID {member.uid}: see slicevault unpack.")
                continue
            if read_instance.is_readable(archive, copy):
                continue
            damaged_copies.append(copy)
        wanted.append(number)

    with archive.catalog.write() as connection:
        remove_instances(connection, damaged_copies)
        if wanted:
            problems += _add_set(connection, pack, wanted, may_purge=not problems)
        elif not problems:  # What could not be listed has to stay in storage.
            garbage.add_garbage(connection, pack.key, pack.size, is_original=False)
    return problems


def _add_set(connection: Connection, pack: Pack, wanted: list[int], may_purge: bool) -> list[str]:
    set_id = packs.add_found(connection, pack.key, pack.size)
    row: dict[str, Any] = {"instance_count": 0, "original_bytes": 0, "last_arrival": 0}
    problems = []
    for number in wanted:
        member = pack.index.members[number]
        try:
            with pack.open(number) as file:
                header, identity = examine(file, walk_fragments=False)
        except (PackError, RefusedError) as error:
            problems.append(f"Instance {member.uid} in {pack.key} could not be listed. {error}")
            continue
        entry = CatalogEntry(header, identity)
        entry.add(connection, _location(pack, number, member) | {"set_id": set_id})
        series = instances.series_id(connection, identity.study_instance_uid, identity.series_instance_uid)
        row["modality"], row["layout"] = entry.set_key.modality, entry.set_key.layout
        row["like_key"] = sets.like_key(series or 0, row["modality"], row["layout"])
        row["instance_count"] += 1
        row["original_bytes"] += member.size
        row["last_arrival"] = max(row["last_arrival"], member.received / 1000)
    packs.describe_found(connection, set_id, {**row, "packed_at": row["last_arrival"], **_coding_of(pack)})
    if len(wanted) < len(pack.index.members) and may_purge and not problems:
        jobs.add(connection, jobs.PURGE, set_id)
    return problems


def _location(pack: Pack, number: int, member: Member) -> dict[str, Any]:
    return {
        "object_key": pack.key,
        "member": number,
        "cluster": _cluster_of(pack, number),
        "size": member.size,
        "sha256": bytes.fromhex(member.sha256),
        "received_at": member.received / 1000,
        "source_uid": member.source and member.source.uid,
        "source_dataset_sha256": member.source and bytes.fromhex(member.source.dataset_sha256),
    }


def _cluster_of(pack: Pack, number: int) -> int | None:
    try:
        for extent in pack.extents[number]:
            if extent.source >= FIRST_STREAM and (
                clusters := (pixels := pack.pixels(extent.source)).decoder.codec.clusters
            ):
                return clusters[extent.offset // pixels.frame_bytes]
    except PackError:
        pass  # The scrub will name the damage.
    return None


def _coding_of(pack: Pack) -> dict[str, Any]:
    try:
        heads = [pack.pixels(FIRST_STREAM + n).decoder.head for n in range(len(pack.index.streams))]
    except PackError:
        return {}
    max_error = max((head.layout.max_error for head in heads), default=0)
    return {"codec": heads[0].codec_id if heads else BYTES_CODEC, "max_error": max_error}
