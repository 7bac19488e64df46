"""Measures the daily comparison with storage, a rebuild and a backup. Each function returns its figures by name."""

import time
import tracemalloc

from sqlalchemy import select

from slicevault.archive.jobs.sweep import sweep
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.full_look import look_further
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.catalog import clocks, facts, tables
from slicevault.catalog.facts import Fact
from tests.codecs.volumes import phantom
from tests.support.archives import pack_all, silently, store
from tests.support.objects import series


def add_packs(archive, count, instances_a_pack=10):
    """Real ones, of tiny images. Packing is quickest with `rules=[{"codec": "dpcm"}]`."""
    volume = phantom((instances_a_pack, 8, 8))
    for _ in range(count):
        for dataset in series(volume):
            store(archive, dataset)
    pack_all(archive)


def _seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def daily_comparison(archive):
    """For an archive in a folder, after `fill`. Each pack that has no object gets an empty one, which is never read."""
    with archive.catalog.read() as connection:
        for key in connection.scalars(select(tables.sets.c.pack_key).where(tables.sets.c.pack_key.is_not(None))):
            (path := archive.settings.data / "objects" / key).parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    with archive.catalog.write() as connection:
        clocks.clear(connection, Fact.FULL_LOOK)
    turns, is_under_way = [], True
    while is_under_way:
        turns.append(_seconds(look_further, archive))
        with archive.catalog.write() as connection:
            clocks.clear(connection, f"{Fact.FULL_LOOK} turn")
            is_under_way = facts.get(connection, Fact.FULL_LOOK) is not None
    return {
        "turns": len(turns),
        "longest_turn_seconds": max(turns),
        "seconds": sum(turns),
        "sweep_seconds": _seconds(sweep, archive, silently),  # all that packing waits for
    }


def rebuild(archive, relay, packs=100, delay=0.001):
    """For a new archive that reaches PostgreSQL through the relay."""
    add_packs(archive, packs)
    before, earlier_delay, relay.delay, started = relay.round_trips, relay.delay, delay, time.perf_counter()
    tally = rebuild_catalog(archive, silently)
    seconds, relay.delay = time.perf_counter() - started, earlier_delay
    assert not tally.problems, tally.problems
    return {
        "instances": tally.files,
        "round_trips_an_instance": (relay.round_trips - before) / tally.files,
        "instances_a_second": tally.files / seconds,
    }


def backup(archive, destination, new_packs=5):
    """For an archive whose packs are real. The later run has `new_packs` to copy."""

    def run():
        tally = back_up(archive, destination, silently)
        assert not tally.problems, tally.problems

    first = _seconds(run)
    add_packs(archive, new_packs)
    later = _seconds(run)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"first_seconds": first, "later_seconds": later, "unchanged_peak_megabytes": peak / 2**20}
