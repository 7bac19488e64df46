"""Whether an instance is safely stored, so that its sender may delete its own copy."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import conflicts, instances
from slicevault.catalog.instances import Instance

log = logging.getLogger(__name__)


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
    """Reads every byte of each instance again. An instance has a row only once it is durable."""
    verdicts = {reference: _look_up(archive, reference) for reference in references}
    found = [(reference, each) for reference, each in verdicts.items() if isinstance(each, Instance)]
    for reference, instance in sorted(found, key=lambda pair: (pair[1].set_id, pair[1].member or 0)):
        try:
            read_instance.check(archive, instance, "pack" if len(found) > 1 else "member")
        except (DamageError, OSError) as error:
            log.error("Instance %s is not committed. %s", instance.sop_instance_uid, error)
            verdicts[reference] = Failure.PROCESSING
    return verdicts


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
