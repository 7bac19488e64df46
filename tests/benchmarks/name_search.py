"""Search by a part of a name as the catalog grows: `python -m tests.benchmarks.name_search [--scaled] [STUDIES]`."""

import contextlib
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from sqlalchemy import event, func, insert, select

from slicevault.archive.open_checks import open_trusted
from slicevault.archive.retrieval import search
from slicevault.catalog import tables
from slicevault.catalog.attributes import Level, column_values
from slicevault.catalog.search import Query
from slicevault.settings import Settings
from tests.support.services import Postgres

SYLLABLES = [start + vowel + end for start in "bdfghklmnprstvwz" for vowel in "aeiouü" for end in ("", "n", "r", "l")]
SEARCHES = {  # from a family name and a given name
    "fuzzy": lambda family, given: (f"{given[:4]} {family[:-1]}", True),
    "infix": lambda family, given: (f"*{family[1:]}*", False),
    "fuzzy infix": lambda family, given: (f"*{family[1:]}*", True),  # as OHIF asks
}


def values(level, **attributes):
    return column_values(level, lambda keyword: attributes.get(keyword, ""))


def study_row(key):
    """A patient has three."""
    chance = random.Random(key // 3)
    name = "^".join("".join(chance.choices(SYLLABLES, k=length)).title() for length in (3, 2))
    said = {"StudyInstanceUID": f"1.{key}", "PatientID": str(key // 3), "PatientName": name}
    return {"id": key} | values(Level.STUDY, StudyDate=f"{2000 + key % 25}0101", **said)


def add_studies(archive, count):
    """Each has one series of one instance, with no object behind it."""
    with archive.catalog.write() as connection:
        first = 1 + (connection.scalar(select(func.max(tables.studies.c.id))) or 0)
        sizes = dict.fromkeys(("instance_count", "original_bytes", "stored_bytes", "last_arrival"), 0)
        kind = dict.fromkeys(("modality", "layout", "like_key"), "") | {"state": "packed"}
        set_id = connection.scalar(insert(tables.sets).returning(tables.sets.c.id), sizes | kind)
    place = {"set_id": set_id, "size": 0, "sha256": b"", "received_at": 0, "object_key": ""}
    for start in range(first, first + count, 2000):
        studies, series, instances = [], [], []
        for key in range(start, min(start + 2000, first + count)):
            studies.append(study_row(key))
            series.append({"id": key, "study": key} | values(Level.SERIES, SeriesInstanceUID=f"2.{key}"))
            instances.append({"series": key} | place | values(Level.IMAGE, SOPInstanceUID=f"3.{key}"))
        with archive.catalog.write() as connection:
            for table, rows in ((tables.studies, studies), (tables.series, series), (tables.instances, instances)):
                connection.execute(insert(table), rows)
    if not archive.catalog.is_sqlite:
        with archive.catalog.write() as connection:
            connection.exec_driver_sql("ANALYZE")  # as autovacuum soon would


def measure(archive, rounds=30):
    """For each kind of search: the median milliseconds and the mean matches, for names that the catalog has."""
    with archive.catalog.read() as connection:
        some = select(tables.studies.c.patient_name).order_by(tables.studies.c.id).limit(3 * rounds)
        names = [name.lower().split("^")[:2] for name in connection.scalars(some).all()[::3]]
    results = {}
    for kind, asked in SEARCHES.items():
        seconds, matches = [], []
        for family, given in names:
            pattern, fuzzy = asked(family, given)
            started = time.perf_counter()
            found = search.search(archive, Query(Level.STUDY, {"PatientName": pattern}, fuzzy, limit=100))
            seconds.append(time.perf_counter() - started)
            matches.append(len(found.matches))
        results[kind] = 1000 * statistics.median(seconds), statistics.fmean(matches)
    return results


def plan_of(archive, query):
    """PostgreSQL's plan for the statement that finds the query's matches."""
    statements = []

    def note(_connection, _cursor, statement, parameters, *_):
        statements.append((statement, parameters))

    event.listen(archive.catalog.engine, "before_cursor_execute", note)
    search.search(archive, query)
    event.remove(archive.catalog.engine, "before_cursor_execute", note)
    statement, parameters = next(each for each in statements if "ORDER BY" in each[0])
    with archive.catalog.read() as connection:
        return "\n".join(connection.exec_driver_sql(f"EXPLAIN {statement}", parameters).scalars())


def main(archive, studies):
    add_studies(archive, studies // 10)
    few = measure(archive)
    add_studies(archive, studies - studies // 10)
    print(f"| Search | {studies // 10:,} studies | {studies:,} studies | Ratio |\n|---|--:|--:|--:|")
    for kind, many in measure(archive).items():
        cells = (f"{milliseconds:.1f} ms, {matches:.0f} matches" for milliseconds, matches in (few[kind], many))
        print(f"| {kind} | {' | '.join(cells)} | {many[0] / few[kind][0]:.2f} |")


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        folder, url = Path(stack.enter_context(tempfile.TemporaryDirectory())), None
        if "--scaled" in sys.argv:
            stack.callback((postgres := Postgres()).remove)
            url = postgres.create("names")
        opened = stack.enter_context(open_trusted(Settings(data=folder, database_url=url)))
        main(opened, int(sys.argv[-1]) if sys.argv[-1].isdigit() else 100_000)
