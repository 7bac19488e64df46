"""Kills a process before and after every durable step of one operation, and checks the archive each time.

It forks, so it runs as a program of its own: `python -m tests.system.crashing OPERATION FOLDER`.
"""

import itertools
import os
import shutil
import signal
import sys
import time
from pathlib import Path
from unittest import mock

from sqlalchemy import Connection

from slicevault.archive.audit_log import Actor
from slicevault.archive.handle import Archive
from slicevault.archive.jobs import admin_requests, runner
from slicevault.archive.maintenance import deletion
from slicevault.archive.open_checks import open_trusted
from slicevault.archive.retrieval import search
from slicevault.catalog import instances
from slicevault.settings import Settings
from tests.codecs.volumes import phantom
from tests.support.archives import chores_and_sweep, fetch, lookup, pack_all, store, stored_objects
from tests.support.objects import file_bytes, series
from tests.support.server import uids_of

ADMIN = Actor("admin")
PACKED, LOOSE, NEW = (DATASETS := series(phantom((7, 24, 24))))[:4], DATASETS[4:6], DATASETS[6]
DOOMED = [PACKED[1], LOOSE[0]]


def delete(archive):
    def chosen(connection):
        return [each for dataset in DOOMED for each in instances.under(connection, *uids_of(dataset))]

    deletion.delete_instances(archive, ADMIN, chosen)
    pack_all(archive)


def repack(archive):
    admin_requests.request_packing(archive, ADMIN, 1, "dpcm", {})
    pack_all(archive)


# Each with the instances that it may or may not have added or removed, all together, when it is cut short.
OPERATIONS = {
    "ingest": (lambda archive: store(archive, NEW), [NEW]),
    "packing": (pack_all, []),
    "repacking": (repack, []),
    "deletion": (delete, DOOMED),
}


def die_at(step):
    steps = itertools.count()

    def deadly(function):
        def wrapper(*arguments, **keywords):
            if next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            result = function(*arguments, **keywords)
            if next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        return wrapper

    for owner, name in ((os, "fsync"), (Path, "replace"), (Path, "unlink"), (Connection, "commit")):
        setattr(owner, name, deadly(getattr(owner, name)))


def check_images(archive, in_doubt):
    present = [bool(lookup(archive, each.SOPInstanceUID)) for each in in_doubt]
    assert len(set(present)) <= 1
    expected = [each for each in PACKED + LOOSE if each not in in_doubt] + in_doubt * any(present)
    for dataset in expected:
        assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)
    return len(expected)


def recover_and_check(archive, in_doubt):
    """Only the sweep runs, as it would by itself, with the clock moved on so that leases end."""
    check_images(archive, in_doubt)
    now = time.time
    for hours in range(1, 6):
        with mock.patch("time.time", lambda hours=hours: now() + 3600 * hours):
            chores_and_sweep(archive, lambda job_id: runner.run_job(archive, job_id))
    stats, objects = search.stats(archive), stored_objects(archive)
    assert (stats.instances, stats.pending_instances, stats.pending_purges) == (check_images(archive, in_doubt), 0, 0)
    assert stats.stored_bytes == sum(objects.values())
    packs = [key for key in objects if not key.startswith("tombstones/")]
    assert sum(len(archive.pack(key).index.members) for key in packs) == stats.instances
    assert not list(archive.incoming.iterdir())


def main(name, folder):
    operation, in_doubt = OPERATIONS[name]
    before, settings = folder / "before", Settings(data=folder / "data", quiet_seconds=0, rules=[{"codec": "hint"}])
    for data in (before, folder / "warm-up"):
        with open_trusted(settings.model_copy(update={"data": data})) as archive:
            for dataset in PACKED:
                store(archive, dataset)
            pack_all(archive)
            for dataset in LOOSE:
                store(archive, dataset)
            if data != before:
                operation(archive)
    for step in itertools.count():
        shutil.rmtree(settings.data, ignore_errors=True)
        shutil.copytree(before, settings.data)
        if not (child := os.fork()):
            die_at(step)
            operation(Archive(settings))
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        with Archive(settings) as archive:
            recover_and_check(archive, in_doubt)
        if status == 0:
            return print(step)
    return None


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
