"""Whether an instance is safely stored, so that its sender may delete its own copy."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from slicevault.archive.errors import DamageError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.objects import checkpoints, copies
from slicevault.archive.objects.mirror_state import MirrorDownError, outage_noted, required_stores
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.retrieval.seekable_files import follow
from slicevault.catalog import conflicts, instances, locks, packs
from slicevault.catalog.instances import Instance
from slicevault.storage.owned import OwnedStore

log = logging.getLogger(__name__)

CATCH_UP_SECONDS = 30


class Failure(IntEnum):
    """PS3.3 C.14.1.1: Failure Reason."""

    PROCESSING = 0x0110
    NO_SUCH_INSTANCE = 0x0112
    CLASS_INSTANCE_CONFLICT = 0x0119


@dataclass(frozen=True)
class Reference:
    sop_class_uid: str
    sop_instance_uid: str


def check_stored(archive: Archive, references: Iterable[Reference]) -> dict[Reference, Instance | Failure]:
    """Reads every byte of each instance again. What the mirror still lacks is copied there first."""
    try:
        _wait_until_caught_up(archive)
        stores = required_stores(archive)
    except OSError as error:
        log.error("Nothing can be committed now. %s", cause_of(error))
        return dict.fromkeys(references, Failure.PROCESSING)
    verdicts = {reference: _look_up(archive, reference) for reference in references}
    found = [(reference, each) for reference, each in verdicts.items() if isinstance(each, Instance)]
    files, secured = StoredFiles(archive, stores), set[str]()
    for reference, instance in sorted(found, key=lambda pair: (pair[1].set_id, pair[1].member or 0)):
        try:
            with outage_noted(archive):
                _check(archive, files, stores, instance, secured)
        except (DamageError, OSError) as error:
            log.error("Instance %s is not committed. %s", instance.sop_instance_uid, error)
            verdicts[reference] = Failure.PROCESSING
            if isinstance(error, MirrorDownError):
                return verdicts | dict.fromkeys((reference for reference, _ in found), Failure.PROCESSING)
    return verdicts


def _wait_until_caught_up(archive: Archive) -> None:
    """A catalog that is behind may list what has been deleted."""
    deadline = time.monotonic() + CATCH_UP_SECONDS
    while checkpoints.is_behind(archive):
        if time.monotonic() >= deadline:
            raise checkpoints.BehindError
        time.sleep(0.5)


def _check(
    archive: Archive, files: StoredFiles, stores: list[OwnedStore], instance: Instance, secured: set[str]
) -> None:
    """Storage itself is read, and not what this process has cached of it."""
    while True:
        key, uid = instance.object_key, instance.sop_instance_uid if instance.member is None else None
        if len(stores) > 1 and key not in secured and not copies.secure(archive, key, uid, stores).unmended:
            secured.add(key)
        if all(files.reads_back(instance, store) for store in (stores[:1] if key in secured else stores)):
            return
        current = follow(archive, instance)  # It may just have been packed.
        if current is None or current.object_key == key:
            with archive.catalog.write(locks.UPKEEP) as connection:
                packs.request_check(connection, instance.set_id)
            raise DamageError(instance, "It does not read back from every store.")
        instance = current


def _look_up(archive: Archive, reference: Reference) -> Instance | Failure:
    with archive.catalog.read() as connection:
        instance = instances.by_uid(connection, reference.sop_instance_uid)
        rivals = conflicts.with_uid(connection, reference.sop_instance_uid)
    if instance is None:
        return Failure.NO_SUCH_INSTANCE
    if instance.sop_class_uid != reference.sop_class_uid:
        return Failure.CLASS_INSTANCE_CONFLICT
    if rivals:  # The sender may mean the object that is in conflict.
        log.warning("Instance %s is not committed while two objects have its UID.", instance.sop_instance_uid)
        return Failure.PROCESSING
    return instance
