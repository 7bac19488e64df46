"""Adds to a backup's audit log the entries that it lacks. It keeps those that the archive has since trimmed or lost."""

from sqlalchemy import Connection, func, insert, select

from slicevault.catalog import facts
from slicevault.catalog.database import Catalog
from slicevault.catalog.facts import Fact
from slicevault.catalog.tables import audit

_BATCH = 5000
_CONTENT = [column for column in audit.c if column.name != "id"]


def last_settled(connection: Connection) -> int:
    """In a write transaction. Ids are not committed in order, so it waits for those who are adding an entry."""
    if connection.dialect.name != "sqlite":
        connection.exec_driver_sql("LOCK TABLE audit IN SHARE MODE")
    return connection.scalar(select(func.max(audit.c.id))) or 0


def copy_entries(source: Catalog, target: Connection, settled: int | None) -> None:
    """With no `settled` id it copies all that it sees, and the next run compares them all again."""
    after, at = facts.get(target, Fact.AUDIT_COPIED) or (0, None)
    with source.read() as connection:
        # A catalog that went back, or whose log was emptied, gives out ids again. Entries then go by their content.
        is_same_log = connection.scalar(select(audit.c.at).filter_by(id=after)) == at and at is not None
    old = 0 if is_same_log else target.scalar(select(func.max(audit.c.id))) or 0
    after = after if is_same_log else 0
    if old:
        target.exec_driver_sql("CREATE INDEX audit_by_time ON audit (at)")
    entries = select(audit.c.id, *_CONTENT).where(*([] if settled is None else [audit.c.id <= settled]))
    while True:
        with source.read() as connection:
            rows = connection.execute(entries.where(audit.c.id > after).order_by(audit.c.id).limit(_BATCH)).all()
        if not rows:
            break
        alike = select(*_CONTENT).where(audit.c.at.in_({row.at for row in rows}), audit.c.id <= old)
        known = set(map(tuple, target.execute(alike))) if old else set()
        if new := [{each.name: row._mapping[each] for each in _CONTENT} for row in rows if row[1:] not in known]:
            target.execute(insert(audit), new)
        after, at = rows[-1].id, rows[-1].at
    if old:
        target.exec_driver_sql("DROP INDEX audit_by_time")
    facts.put(target, Fact.AUDIT_COPIED, [after, at] if settled is not None and after else None)
