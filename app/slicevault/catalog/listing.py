"""Rows for the admin, newest first. Pages go by id and not by offset, so the last is as quick as the first."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, select

from slicevault.catalog import tables
from slicevault.catalog.attributes import Level
from slicevault.catalog.search import joined
from slicevault.catalog.tables import instances, series, sets, studies

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Listing:
    """Some of a table's rows."""

    table: Table
    conditions: tuple[ColumnElement[bool], ...] = ()

    def where(self, **equal: object) -> "Listing":
        """A column whose value is None is not filtered on."""
        added = (self.table.c[name] == value for name, value in equal.items() if value is not None)
        return Listing(self.table, (*self.conditions, *added))

    def page(self, connection: Connection, limit: int, before: int | None) -> tuple[Rows, int | None]:
        """The rows, and the `before` that gives the next page if there is one."""
        table = self.table
        statement = select(table).where(*self.conditions).order_by(table.c.id.desc()).limit(limit + 1)
        if table is instances:
            statement = statement.add_columns(*studies.c["study_instance_uid", "patient_id", "patient_name"])
            statement = statement.add_columns(series.c.series_instance_uid)
            statement = statement.select_from(joined(Level.IMAGE))
        if before is not None:
            statement = statement.where(table.c.id < before)
        rows = [dict(row) for row in connection.execute(statement).mappings()]
        return rows[:limit], rows[limit - 1]["id"] if len(rows) > limit else None


CONFLICTS = Listing(tables.conflicts)
DELIVERIES = Listing(tables.deliveries)
INSTANCES = Listing(instances)
JOBS = Listing(tables.jobs)
SETS = Listing(sets)
TOKENS = Listing(tables.tokens)


def sets_with(series_instance_uid: str | None, only_damaged: bool) -> Listing:
    conditions: list[ColumnElement[bool]] = [sets.c.damage.is_not(None)] if only_damaged else []
    if series_instance_uid is not None:
        holding = select(instances.c.set_id).join(series).filter_by(series_instance_uid=series_instance_uid)
        conditions.append(sets.c.id.in_(holding))
    return Listing(sets, tuple(conditions))


def refused_deliveries() -> Listing:
    return Listing(tables.deliveries, (tables.deliveries.c.error.is_not(None),))


def studies_not_migrated(migration: int) -> Listing:
    """Those that have been given up on, and those that will be tried again."""
    table = tables.migration_studies
    return Listing(table, (table.c.migration == migration, table.c.detail.is_not(None)))


def damaged_instances() -> Listing:
    # As a plain condition, SQLite would walk every instance in order of id, and not use the index.
    other = instances.alias()
    return Listing(instances, (instances.c.id.in_(select(other.c.id).where(other.c.damage.is_not(None))),))


def rejected_instances(study_instance_uid: str | None) -> Listing:
    other = instances.alias()  # as for damaged instances
    conditions = [instances.c.id.in_(select(other.c.id).where(other.c.rejection.is_not(None)))]
    if study_instance_uid is not None:
        conditions.append(studies.c.study_instance_uid == study_instance_uid)  # type: ignore[arg-type]
    return Listing(instances, tuple(conditions))


def subjects_of(connection: Connection, set_ids: set[int]) -> dict[int, dict[str, Any]]:
    """The patient and series of one instance of each set."""
    one = select(instances.c.series).where(instances.c.set_id == sets.c.id).limit(1).scalar_subquery()
    series_of = dict(connection.execute(select(sets.c.id, one).where(sets.c.id.in_(set_ids))).all())
    named = select(series, *studies.c["patient_name", "patient_id"]).join(studies)
    rows = connection.execute(named.where(series.c.id.in_(set(series_of.values())))).mappings()
    by_id = {row["id"]: dict(row) for row in rows}
    return {set_id: by_id[key] for set_id, key in series_of.items() if key in by_id}
