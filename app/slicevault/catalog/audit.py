"""The audit log's table.

Each index ends in action and time, and the actions are few. So a page is the newest of a few short runs of one index,
whichever filters are given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from sqlalchemy import ColumnElement, Connection, delete, insert, or_, select, union_all

from slicevault.catalog.attributes import stored_form
from slicevault.catalog.tables import audit

Action = Literal["store", "query", "fetch", "send", "commit", "refuse", "delete", "correct", "change"]
_ACTIONS = get_args(Action)


def add(connection: Connection, *, actor: str, address: str, action: str, subject: str, count: int, at: float) -> None:
    texts = {"actor": actor, "address": address, "action": action, "subject": subject}
    row = {name: stored_form("LO", text) for name, text in texts.items()}
    connection.execute(insert(audit), row | {"at": at, "count": count})


@dataclass(frozen=True)
class Entries:
    """Some of the log. What is None is not filtered on."""

    action: Action | None = None
    subject: str | None = None
    actor: str | None = None
    since: float | None = None
    until: float | None = None  # the first moment that is left out

    def page(self, connection: Connection, limit: int, before: int | None) -> tuple[list[dict[str, Any]], int | None]:
        """The newest first, and the `before` that gives the next page if there is one."""
        where = self._conditions()
        if before is not None:
            # If that entry has been trimmed away, the one before it gives the time.
            nearest = select(audit.c.at).where(audit.c.id <= before).order_by(audit.c.id.desc()).limit(1)
            if (at := connection.scalar(nearest)) is None:
                return [], None
            if self.until is None or at < self.until:  # With two upper bounds, SQLite might start from the wrong one.
                where = replace(self, until=None)._conditions()
                where += [audit.c.at <= at, or_(audit.c.at < at, audit.c.id < before)]
        newest = select(audit).where(*where).order_by(audit.c.at.desc(), audit.c.id.desc()).limit(limit + 1)
        actions = [self.action] if self.action else _ACTIONS
        runs = union_all(*(select(newest.filter_by(action=action).subquery()) for action in actions)).subquery()
        merged = select(runs).order_by(runs.c.at.desc(), runs.c.id.desc()).limit(limit + 1)
        rows = [dict(row) for row in connection.execute(merged).mappings()]
        return rows[:limit], rows[limit - 1]["id"] if len(rows) > limit else None

    def _conditions(self) -> list[ColumnElement[bool]]:
        texts = {"subject": self.subject, "actor": self.actor}
        conditions = [audit.c[name] == text for name, text in texts.items() if text is not None]
        if self.since is not None:
            conditions.append(audit.c.at >= self.since)
        if self.until is not None:
            conditions.append(audit.c.at < self.until)
        return conditions


def ids_before(connection: Connection, at: float, most: int) -> Sequence[int]:
    old = select(audit.c.id).where(audit.c.action.in_(_ACTIONS), audit.c.at < at)
    return connection.scalars(old.order_by(audit.c.action, audit.c.at).limit(most)).all()


def remove(connection: Connection, ids: Sequence[int], before: float) -> None:
    """The time is checked again, since SQLite gives the ids of an emptied table to new entries."""
    connection.execute(delete(audit).where(audit.c.id.in_(ids), audit.c.at < before))
