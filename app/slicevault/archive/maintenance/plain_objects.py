"""Reads objects for a rebuild, several at a time, and gives the rows of those that are not unusual in themselves."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.maintenance.found_files import cluster_of, coding_of, examined
from slicevault.archive.objects import arrivals
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError
from slicevault.catalog.bulk_listing import FoundObject
from slicevault.storage.objects import PACKS, ObjectMissingError, OriginalKey

_LOCAL_READERS, _REMOTE_READERS = 3, 8  # They mostly overlap the waits for storage and the database.

_Read = tuple[str, FoundObject | None]


def read_in_order(archive: Archive, keys: Iterable[str]) -> Generator[_Read, None, None]:
    readers = _REMOTE_READERS if archive.store.is_remote else _LOCAL_READERS
    ahead: deque[Future[_Read]] = deque()
    with ThreadPoolExecutor(readers, "rebuild") as pool:
        for key in keys:
            ahead.append(pool.submit(lambda each: (each, _read_if_plain(archive, each)), key))
            if len(ahead) > 2 * readers:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def _read_if_plain(archive: Archive, key: str) -> FoundObject | None:
    """None for a conflict, a rejection note, and whatever the main store cannot give whole."""
    if (name := OriginalKey.parse(key)) and name.rival is not None:
        return None
    try:
        return _read(StoredFiles(archive, [archive.store]), key)
    except (ObjectMissingError, UnreadableError):
        return None


def _read(files: StoredFiles, key: str) -> FoundObject | None:
    found, plain = files.files_in(key), []
    uids = [uid for file in found for uid in {file.sop_instance_uid, file.received_uid}]
    if not found or found[0].damage or len(set(uids)) < len(uids):
        return None
    pack = files.first(lambda store: files.pack(key, store)) if key.startswith(PACKS) else None
    for file in found:
        header, identity = examined(files, file)
        arrival = CatalogEntry(header, identity).as_plain(file.location, arrivals.arrival_of(file), forward_to=())
        if arrival is None or identity.sop_instance_uid != file.sop_instance_uid:
            return None
        if pack:
            arrival = replace(arrival, row={**arrival.row, "cluster": cluster_of(pack, file.member or 0)})
        plain.append(arrival)
    return FoundObject(
        key=key,
        files=plain,
        uids=uids,
        digests=[digest for file in found for digest in arrivals.digests_of(file)],
        pack={"stored_bytes": pack.size, **coding_of(pack)} if pack else None,
    )
