import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from slicevault.catalog import clocks, tables
from tests.support.archives import rows
from tests.support.server import wait_for


def write_behind_a_slow_commit(archive, names, before_they_run=lambda: None):
    """The outcome of each name's write. The one called "bad" fails after it has written."""
    together, entered, release = archive.catalog.group_commit, threading.Event(), threading.Event()

    def slow(_):
        entered.set()
        release.wait()

    def write(name):
        def work(connection):
            clocks.put(connection, name, 1)
            return name if name != "bad" else 1 / 0

        return together.run(work)

    with ThreadPoolExecutor(len(names) + 1) as pool:
        pool.submit(together.run, slow)
        entered.wait()
        futures = []
        for name in names:
            futures.append(pool.submit(write, name))
            wait_for(lambda: len(together._waiting) == len(futures), "the writer to queue")
        before_they_run()
        release.set()
    return [future.exception() or future.result() for future in futures]


def written(archive):
    return [row.name for row in rows(archive, tables.clocks)]


def test_writers_that_wait_share_one_commit(archive):
    commits = []
    event.listen(archive.catalog.engine, "commit", commits.append)
    assert write_behind_a_slow_commit(archive, "abc") == written(archive) == ["a", "b", "c"]
    assert len(commits) == 2


def test_one_writers_failure_is_rolled_back_and_costs_the_others_nothing(archive):
    first, bad, last = write_behind_a_slow_commit(archive, ["a", "bad", "c"])
    assert isinstance(bad, ZeroDivisionError)
    assert [first, last] == written(archive) == ["a", "c"]


def test_a_commit_that_fails_fails_for_all_in_it(archive):
    def fail(_):
        raise OperationalError("COMMIT", None, OSError("disk I/O error"))

    outcomes = write_behind_a_slow_commit(archive, "ab", lambda: event.listen(archive.catalog.engine, "commit", fail))
    assert [type(each) for each in outcomes] == [OperationalError] * 2
    assert written(archive) == []
    with pytest.raises(OperationalError):
        archive.catalog.group_commit.run(lambda _: None)
