"""The archive's totals, summed over sets so that they stay quick with millions of instances."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from slicevault.catalog.jobs import PURGE
from slicevault.catalog.tables import (
    JobState,
    SetState,
    conflicts,
    garbage,
    instances,
    jobs,
    series,
    sets,
    studies,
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
    damaged_instances: int
    pending_purges: int  # packs that still hold deleted instances
    original_bytes: int
    stored_bytes: int  # every object in storage


def totals(connection: Connection) -> Totals:
    def total(column: ColumnElement[Any], *where: ColumnElement[bool]) -> int:
        return int(connection.scalar(select(func.sum(column)).where(*where)) or 0)

    def count(column: ColumnElement[Any], *where: ColumnElement[bool]) -> int:
        return connection.execute(select(func.count(column)).where(*where)).scalar_one()

    unpacked = sets.c.state.in_((SetState.OPEN, SetState.CLOSED))
    return Totals(
        studies=count(studies.c.id),
        series=count(series.c.id),
        instances=total(sets.c.instance_count),
        pending_instances=total(sets.c.instance_count, unpacked) + count(garbage.c.object_key, garbage.c.is_original),
        sets=count(sets.c.id),
        failed_jobs=count(jobs.c.id, jobs.c.due_at.is_not(None), jobs.c.state == JobState.FAILED),
        conflicts=count(conflicts.c.id),
        damaged_instances=count(instances.c.id, instances.c.damage.is_not(None)),
        pending_purges=count(jobs.c.id, jobs.c.due_at.is_not(None), jobs.c.kind == PURGE)
        + count(garbage.c.object_key, ~garbage.c.is_original, garbage.c.lease.is_(None)),
        original_bytes=total(sets.c.original_bytes),
        stored_bytes=total(sets.c.stored_bytes)
        + sum(total(table.c.size) for table in (conflicts, garbage, tombstones)),
    )
