"""Histories in which several real processes act at the same moment, on PostgreSQL, through failovers."""

import contextlib
import logging
import multiprocessing
import random
import time
from collections import Counter

from slicevault.archive.corrections import edits
from slicevault.archive.handle import Archive
from slicevault.archive.ingest import duplicates
from slicevault.archive.jobs import runner
from slicevault.archive.maintenance import deletion
from slicevault.archive.maintenance.catch_up import catch_up, keep_up
from slicevault.archive.maintenance.counting import recount
from slicevault.archive.maintenance.settle_conflicts import admit_waiting
from slicevault.archive.open_checks import pair_with_storage
from slicevault.catalog import CatalogError, instances, jobs, tables
from tests.histories.history import REFUSALS
from tests.histories.ledger import IMAGES, RIVALS, Ledger
from tests.histories.site import Site, restart
from tests.support.archives import ADMIN, assert_a_rebuild_changes_no_answer, due_jobs, pack_all, rows, store
from tests.support.catalogs import copy_of_catalog, restore_catalog

VERSIONS = IMAGES + RIVALS
SENDERS, ROUNDS = 4, 8
_archive = None  # of each process


def _open(settings):
    global _archive
    logging.disable(logging.ERROR)
    duplicates.ORPHAN_SECONDS = 0.01  # so that the sweep and the senders often want the same original
    _archive = Archive(settings)


def _act(order):
    """What was acknowledged."""
    is_first, delay, action, subjects = order
    if is_first:
        restart(_archive)
    time.sleep(delay)
    done = []
    for subject in subjects:
        with contextlib.suppress(*REFUSALS, CatalogError):
            action(subject)
            done.append(subject)
    return done


def send(number):
    store(_archive, VERSIONS[number].files[0])


def delete(uid):
    deletion.delete_instances(_archive, ADMIN, lambda c: list(filter(None, [instances.by_uid(c, uid)])))


def correct(subject):
    edits.correct_study(_archive, ADMIN, subject[0], {"AccessionNumber": subject[1]})


def work(_):
    keep_up(_archive)
    for job_id in due_jobs(_archive):  # once, since a catalog that is behind starts none
        runner.run_job(_archive, job_id)


def run_histories(folder, database_url, seeds):
    """Returns how many acts of each kind were acknowledged."""
    site, counts = Site(folder, has_mirror=False, database_url=database_url), Counter()
    archive = site.processes[0]
    processes = multiprocessing.get_context("spawn").Pool(SENDERS + 3, _open, [archive.settings])
    with contextlib.closing(site), processes:
        for seed in seeds:
            log = []
            try:
                _run(site, processes, random.Random(seed), log, counts)
            except Exception as error:
                error.add_note(f"Seed {seed}: {log}")
                raise
    return counts


def _run(site, processes, rng, log, counts):
    archive, ledger = site.processes[0], Ledger()
    # The archive keeps its id from one history to the next, since the processes are not started anew.
    if listed := list(instances.every(archive.catalog)):
        deletion.delete_instances(archive, ADMIN, lambda c: [instances.by_uid(c, e.sop_instance_uid) for e in listed])
    pair_with_storage(archive, may_be_new=True)
    saved = copy_of_catalog(archive)
    for turn in range(ROUNDS):
        sent = rng.choices(range(len(VERSIONS)), [5] * len(IMAGES) + [1] * len(RIVALS), k=3)
        doomed = [each.uid for each in rng.sample(IMAGES, rng.choice([0, 1, 2]))]
        fix = [(rng.choice(["1.0", "1.1"]), f"A{rng.getrandbits(20)}")] * rng.choice([0, 1])
        acts = [*[(send, sent)] * SENDERS, (delete, doomed), (correct, fix), (work, [0, 1])]
        running = processes.map_async(_act, [(not turn, rng.random() / 10, *each) for each in acts], chunksize=1)
        event = rng.choice(["save", "save", "fail over", None])
        time.sleep(rng.random() / 4)
        if event == "save":
            saved = copy_of_catalog(archive)
        elif event:
            restore_catalog(archive, saved, cuts_off=True)
        *stored, deleted, corrected, _ = running.get(120)
        log.append((sent, doomed, fix, event, stored, deleted, corrected))
        counts.update(sent=sum(map(len, stored)), deleted=len(deleted), corrected=len(corrected), **{str(event): 1})

        ledger.may |= {VERSIONS[number] for number in sent}
        ledger.must |= {VERSIONS[number] for each in stored for number in each}
        ledger.must -= {each for each in VERSIONS if each.uid in doomed}
        resent = {VERSIONS[number].uid for number in sent}
        if event != "fail over":
            ledger.may -= {each for each in VERSIONS if each.uid in set(deleted) - resent}
        for study, _ in fix:
            ledger.corrected.pop(study, None)
        ledger.corrected |= dict(corrected if event != "fail over" else ())
        for uid in doomed:  # The study may have been empty for a moment, and its corrections then went.
            ledger.corrected.pop(f"1.{int(uid[-1]) % 2}", None)
        _check(archive, ledger)
    pack_all(archive)
    assert_a_rebuild_changes_no_answer(archive)


def _check(archive, ledger):
    with archive.catalog.write() as connection:
        jobs.restart(connection)
    catch_up(archive)
    admit_waiting(archive)
    assert set(ledger.check(archive).values()) <= {1}
    assert recount(archive) == []
    listed = rows(archive, tables.instances)
    assert {row.id: row.instance_count for row in rows(archive, tables.sets)} == Counter(row.set_id for row in listed)
    assert {row.id for row in rows(archive, tables.descriptions)} == {row.description for row in listed}
    assert {row.id for row in rows(archive, tables.studies)} == {row.study for row in rows(archive, tables.series)}
