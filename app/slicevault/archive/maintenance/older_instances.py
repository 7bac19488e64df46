"""Reads again the headers of what version 1 stored, which kept only the first instance's word on each study."""

import logging
import time

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import descriptions, facts, instances, locks
from slicevault.catalog.facts import Fact
from slicevault.catalog.instances import Instance
from slicevault.dicom.attributes.uids import MissingUidError, identify

log = logging.getLogger(__name__)

ALL = "all"
_TURN_SECONDS, _BATCH = 0.5, 500


def entry_of(archive: Archive, stored: Instance) -> CatalogEntry:
    """From the file as it was received. Raises DamageError."""
    with read_instance.open_checked(archive, stored) as file:
        header = read_instance.header_in(archive, file, stored, walk_fragments=stored.member is None)
    try:
        return CatalogEntry(header, identify(header))
    except MissingUidError as error:
        raise DamageError(stored, error) from None


def are_all_described(archive: Archive) -> bool:
    with archive.catalog.read() as connection:
        return facts.get(connection, Fact.DESCRIBED) == ALL


def describe_some(archive: Archive) -> None:
    """A moment's worth of studies. If some instance could not be read, it goes round again an hour later."""
    with archive.catalog.read() as connection:
        state = facts.get(connection, Fact.DESCRIBED) or {"after": 0, "is_whole": True}
    if state == ALL or not archive.is_time_for("describe", _TURN_SECONDS + 0.1):
        return
    if not state["after"] and not archive.is_time_for("start describing", 3600):
        return
    deadline = time.monotonic() + _TURN_SECONDS
    while True:
        with archive.catalog.read() as connection:
            study = instances.study_after(connection, state["after"])
        if study is None:
            state = ALL if state["is_whole"] else None
            break
        state = {"after": study[0], "is_whole": describe_study(archive, study[1]) and state["is_whole"]}
        if time.monotonic() > deadline:
            break
    with archive.catalog.write(locks.UPKEEP) as connection:
        facts.put(connection, Fact.DESCRIBED, state)


def describe_study(archive: Archive, study: str) -> bool:
    """False if some instance of it cannot be read."""
    with archive.catalog.read() as connection:
        waiting = [each for each in instances.under(connection, study) if each.description is None]
    is_whole = True
    for at in range(0, len(waiting), _BATCH):
        entries = {}
        for instance in waiting[at : at + _BATCH]:
            try:
                entries[instance] = entry_of(archive, instance)
            except DamageError as error:
                log.error("%s", error)
                is_whole = False
        with archive.catalog.write(locks.UPKEEP) as connection:
            locks.hold_with_its_offshoots(connection, study)
            series = set()
            for instance, entry in entries.items():
                now = instances.by_uid(connection, instance.sop_instance_uid)
                if now and now.id == instance.id and now.description is None:
                    series.add(entry.describe(connection, instance))
            descriptions.tidy_series(connection, series)
    return is_whole
