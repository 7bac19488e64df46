"""Filtering, paging and trimming the audit log."""

import itertools
import re
import time

import pytest
from playwright.sync_api import expect
from sqlalchemy import event

from slicevault.archive.audit_log import trim_audit_log
from slicevault.archive.jobs.chores import do_chores
from slicevault.catalog import tables
from slicevault.catalog.audit import Entries
from tests.support.archives import rows
from tests.support.web import serving

DAY = 86400


def write(archive, entries):
    plain = {"actor": "ann", "address": "", "action": "fetch", "subject": "1.2", "count": 0}
    with archive.catalog.write() as connection:
        connection.execute(tables.audit.insert(), [plain | entry for entry in entries])


def test_every_filter_gives_each_entry_once_newest_first(web):
    kinds = itertools.product(("ann", "bob"), ("fetch", "store"), ("1.2", "1.3"), (30, 10, 20, 20))
    entries = [dict(zip(("actor", "action", "subject", "at"), kind, strict=True)) for kind in kinds]
    write(web.archive, entries)
    for equal in ({}, {"actor": "bob"}, {"actor": "ann", "action": "store", "subject": "1.3"}):
        wanted = [
            (entry["at"], number)
            for number, entry in enumerate(entries, 1)
            if equal.items() <= entry.items() and entry["at"] < 30
        ]
        found, cursor = [], {}
        while cursor.get("before", 0) is not None:
            page = web.json("/api/v1/audit", limit=2, since=10, until=30, **equal, **cursor)
            found, cursor = found + page["items"], {"before": page["next"]}
        assert [(entry["at"], entry["id"]) for entry in found] == sorted(wanted, reverse=True)
    assert len(web.get("/api/v1/audit.csv", actor="bob", since=30).text.splitlines()) == 1 + 4
    assert web.get("/api/v1/audit", since="nan").status_code == 422


def work_for(archive, entries, before):
    """Steps of SQLite's machine, in tens, or rows that PostgreSQL's scans handled."""
    with archive.catalog.read() as connection:
        if connection.dialect.name == "sqlite":
            steps, driver = [], connection.connection.driver_connection
            driver.set_progress_handler(lambda: steps.append(1), 10)
            entries.page(connection, 5, before)
            driver.set_progress_handler(None, 0)
            return len(steps)
        sent = []
        event.listen(connection, "before_cursor_execute", lambda *call: sent.append(call[2:4]))
        entries.page(connection, 5, before)
        statement, values = sent[-1]
        plan = "\n".join(connection.exec_driver_sql(f"EXPLAIN ANALYZE {statement}", values).scalars())
        return sum(map(int, re.findall(r"(?:Scan.*actual.*rows=|Removed by Filter: )(\d+)", plan)))


def test_a_page_reads_little_with_any_filter_at_any_depth(web):
    """Each value is common, and most pairs of them never occur together."""
    kinds = (("ann", "fetch", "1.2"), ("bob", "store", "1.3"))
    write(
        web.archive, (dict(zip(("actor", "action", "subject"), kinds[n % 2], strict=True), at=n) for n in range(20_000))
    )
    with web.archive.catalog.write() as connection:
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql("ANALYZE audit")
    choices = ((None, "fetch"), (None, "1.2", "1.3"), (None, "ann", "bob"), (None, 9000), (None, 100, 19_000))
    for chosen, before in itertools.product(itertools.product(*choices), (None, 10_000)):
        assert work_for(web.archive, Entries(*chosen), before) < 300, (chosen, before)


@pytest.mark.parametrize(("days", "left"), [(None, [1502, 1502]), (30, [502, 2])])
def test_only_entries_past_audit_days_go_and_a_batch_at_a_time(tmp_path, backend, days, left):
    with serving(tmp_path, audit_days=days, **backend(tmp_path)) as web:
        ages = [29, *[31] * 1500, 0]
        write(web.archive, ({"at": time.time() - age * DAY} for age in ages))
        trim_audit_log(web.archive)
        assert len(rows(web.archive, tables.audit)) == left[0]
        do_chores(web.archive)
        kept = {row.id for row in rows(web.archive, tables.audit)}
        assert len(kept) == left[1]
        assert {1, len(ages)} <= kept


def test_the_page_filters_by_person_and_by_whole_days(web, dashboard, page):
    midnight = page.evaluate("new Date('2024-03-05T00:00') / 1000")
    moments = {"early": midnight - 1, "first": midnight, "last": midnight + DAY - 1, "late": midnight + DAY}
    write(
        web.archive, [{"subject": name, "at": at} for name, at in moments.items()] + [{"actor": "bob", "at": midnight}]
    )
    dashboard.sign_in(web.url).open("audit")
    for label, text in {"Who": "ann", "From": "2024-03-05", "To": "2024-03-05"}.items():
        dashboard.field(label).fill(text)
    dashboard.button("Filter").click()
    expect(dashboard.rows("Audit log")).to_have_text([re.compile("last"), re.compile("first")])
