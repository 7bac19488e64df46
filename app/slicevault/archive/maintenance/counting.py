"""Keeps the catalog's counters few, and checks them against its tables."""

from slicevault.archive.handle import Archive
from slicevault.catalog import counters, facts
from slicevault.catalog.database import lift_time_limit
from slicevault.catalog.facts import Fact


def fold_counters(archive: Archive) -> None:
    while True:
        with archive.catalog.read() as connection:
            if not counters.needs_folding(connection):
                return
        with archive.catalog.write(counters.LOCK) as connection:
            counters.fold(connection)


def recount(archive: Archive) -> list[str]:
    """Puts right those that are wrong, and names them. Writers go on meanwhile."""
    while True:
        with archive.catalog.read() as connection:
            lift_time_limit(connection)
            errors, recounts = counters.errors(connection), facts.get(connection, Fact.RECOUNTS)
        if not errors:
            return []
        with archive.catalog.write(counters.LOCK) as connection:
            if facts.get(connection, Fact.RECOUNTS) == recounts:  # Otherwise another process has just done it.
                counters.add(connection, errors)
                facts.count(connection, Fact.RECOUNTS, 1)
                return sorted({key.name for key in errors})
