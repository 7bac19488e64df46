"""The archive's totals, from its counters and from what is still waiting, so that their cost does not grow."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, ScalarSelect, Table, func, select

from slicevault.catalog import counters, deliveries, facts, mirror
from slicevault.catalog.facts import Fact
from slicevault.catalog.jobs import PURGE
from slicevault.catalog.tables import (
    JobState,
    SetState,
    conflicts,
    descriptions,
    garbage,
    instances,
    jobs,
    series,
    sets,
    tombstones,
)


@dataclass(frozen=True)
class Totals:
    studies: int
    series: int
    instances: int
    pending_instances: int  # not yet in a pack, or with an original that is still to be removed
    sets: int
    failed_jobs: int
    conflicts: int
    mixed_studies: int  # that list instances of more than one patient
    rejected_instances: int  # withdrawn by rejection notes, and counted in `instances` too
    damaged_instances: int
    pending_purges: int  # packs that still hold deleted instances
    original_bytes: int
    stored_bytes: int  # every object in storage
    unreadable_objects: int  # in storage and not in use, and kept since nothing shows that they can go
    mended_objects: int  # damaged or missing copies that have been written anew
    recoveries: int  # times that the catalog was behind storage, and caught up
    recovered_instances: int
    mirror_backlog: int  # objects still to be copied to the mirror, or removed from it
    mirror_backlog_bytes: int
    failing_destinations: int  # that something is waiting for, since they are out of reach or have refused it
    versions_kept: int  # removed objects that a bucket has kept as old versions


def _sum(column: ColumnElement[Any], *where: ColumnElement[bool]) -> ScalarSelect[Any]:
    return select(func.coalesce(func.sum(column), 0)).where(*where).scalar_subquery()


def _count(table: Table, *where: ColumnElement[bool]) -> ScalarSelect[int]:
    return select(func.count()).select_from(table).where(*where).scalar_subquery()


_UNPACKED = sets.c.state.in_((SetState.OPEN, SetState.CLOSED))
_WAITING, _UNFINISHED = garbage.c.problem.is_(None), jobs.c.state.in_(sorted(set(JobState) - {JobState.DONE}))
_COLUMNS = {
    "instances": _sum(sets.c.instance_count, _UNPACKED),
    "pending_instances": _sum(sets.c.instance_count, _UNPACKED) + _count(garbage, garbage.c.is_original, _WAITING),
    "sets": _count(sets, _UNPACKED),
    "failed_jobs": _count(jobs, jobs.c.state == JobState.FAILED),
    "conflicts": _count(conflicts),
    "mixed_studies": select(func.count(series.c.study.distinct()))
    .join(descriptions)
    .where(descriptions.c.is_other_patient)
    .scalar_subquery(),
    "damaged_instances": _count(instances, instances.c.damage.is_not(None)),
    "pending_purges": _count(jobs, _UNFINISHED, jobs.c.kind == PURGE)
    + _count(garbage, ~garbage.c.is_original, garbage.c.lease.is_(None), _WAITING),
    "original_bytes": _sum(sets.c.original_bytes, _UNPACKED),
    "stored_bytes": _sum(sets.c.stored_bytes, _UNPACKED) + _sum(conflicts.c.size) + _sum(garbage.c.size),
    "unreadable_objects": _count(garbage, ~_WAITING) + _count(tombstones, ~tombstones.c.applied),
}
_TOTALS, _TO_REMOVE = select(*_COLUMNS.values()), select(_count(garbage, _WAITING))


def totals(connection: Connection) -> Totals:
    recoveries = facts.get(connection, Fact.RECOVERIES) or {}
    lacking = lacking_bytes = 0
    if facts.get(connection, Fact.MIRROR):
        lacking, lacking_bytes = mirror.backlog(connection)
        lacking += connection.execute(_TO_REMOVE).scalar_one()
    values, counted = (
        dict(zip(_COLUMNS, map(int, connection.execute(_TOTALS).one()), strict=True)),
        counters.read(connection),
    )
    packed = counters.total(counted, counters.PACKS, counters.OLDER_PACKS)
    values["sets"] += packed.number
    values["instances"] += packed.instances
    values["original_bytes"] += packed.original_bytes
    values["stored_bytes"] += packed.stored_bytes + counters.total(counted, counters.RECORDS).stored_bytes
    return Totals(
        **values,
        studies=counters.total(counted, counters.STUDIES).number,
        series=counters.total(counted, counters.SERIES).number,
        rejected_instances=counters.total(counted, counters.REJECTED).number,
        mended_objects=facts.get(connection, Fact.MENDED) or 0,
        recoveries=recoveries.get("count", 0),
        recovered_instances=recoveries.get("instances", 0),
        mirror_backlog=lacking,
        mirror_backlog_bytes=lacking_bytes,
        failing_destinations=deliveries.count_failing(connection),
        versions_kept=facts.get(connection, Fact.VERSIONS_KEPT) or 0,
    )
