"""Measures a rebuild, the daily comparison with storage, and a backup."""

import os
import subprocess
import time

from slicevault.archive.jobs.sweep import sweep
from slicevault.archive.maintenance.full_look import look_further
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import clocks, facts
from slicevault.catalog.facts import Fact
from slicevault.settings import Settings
from tests.codecs.volumes import phantom
from tests.support.archives import pack_all, silently, store
from tests.support.objects import series
from tests.support.server import COMMAND, clean_environment

QUICK_RULES = [{"codec": "dpcm"}]


def add_packs(archive, count, instances_a_pack):
    """Real ones, of tiny images."""
    volume = phantom((instances_a_pack, 8, 8))
    for _ in range(count):
        for dataset in series(volume):
            store(archive, dataset)
    pack_all(archive)


def rebuild(archive, relay, packs, instances_a_pack, delay):
    """For a new archive that reaches PostgreSQL through the relay. Gives round trips an instance, and the rate."""
    add_packs(archive, packs, instances_a_pack)
    before, relay.delay, started = relay.round_trips, delay, time.perf_counter()
    tally = rebuild_catalog(archive, silently)
    seconds = time.perf_counter() - started
    assert (tally.files, tally.problems) == (packs * instances_a_pack, [])
    return (relay.round_trips - before) / tally.files, tally.files / seconds


def rebuild_at_a_distance(folder, relay, url):
    with open_trusted(Settings(data=folder, database_url=url, rules=QUICK_RULES)) as archive:
        round_trips, rate = rebuild(archive, relay, packs=100, instances_a_pack=50, delay=0.001)
    yield "`rebuild-catalog` of 5,000 instances, at 1 ms", f"{rate:,.0f} a second, {round_trips:.3f} round trips each"


def daily_comparison(archive):
    with archive.catalog.write() as connection:
        clocks.clear(connection, Fact.FULL_LOOK)
    turns, is_under_way = [], True
    while is_under_way:
        turns.append(_seconds(look_further, archive))
        with archive.catalog.write() as connection:
            clocks.clear(connection, f"{Fact.FULL_LOOK} turn")
            is_under_way = facts.get(connection, Fact.FULL_LOOK) is not None
    sweeps = sorted(_seconds(sweep, archive, silently) for _ in range(9))
    return {
        "The daily comparison with storage, all its batches": f"{sum(turns):.1f} s",
        "Its longest batch": f"{1000 * max(turns):.0f} ms",
        "The look for work between packing jobs": f"{1000 * sweeps[4]:.1f} ms",
    }


def backup(archive, destination):
    """The whole command's time, with its start, and its peak memory."""
    environment = clean_environment(data=archive.settings.data, database_url=archive.settings.database_url)
    started = time.perf_counter()
    with subprocess.Popen([COMMAND, "backup", destination], env=environment, stdout=subprocess.DEVNULL) as process:
        peak = 0
        while process.poll() is None:
            peak = max(peak, _peak_kilobytes(process.pid))
            time.sleep(0.02)
    assert process.returncode == os.EX_OK
    return f"{time.perf_counter() - started:.1f} s, {peak / 1000:.0f} MB"


def _peak_kilobytes(pid):
    """`wait4` would count the memory of this process, from which it was forked."""
    with open(f"/proc/{pid}/status") as status:  # noqa: PTH123
        return next((int(line.split()[1]) for line in status if line.startswith("VmHWM")), 0)


def _seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started
