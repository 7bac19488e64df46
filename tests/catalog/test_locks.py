"""Who waits for whom on PostgreSQL, and what an arrival costs there."""

import contextlib
import random
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select

from slicevault.archive.corrections import edits
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.ingest.upload import Outcome
from slicevault.archive.maintenance import deletion
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import instances, locks, rejections, sets, tables
from slicevault.settings import Settings
from tests.codecs.volumes import phantom
from tests.support.archives import ADMIN, answers, lookup, pack_all, remove, rows, store
from tests.support.catalogs import failing_commits
from tests.support.objects import changed, instance, new_uid, reference_to, rejection_note, series
from tests.support.relay import Relay
from tests.support.server import wait_for

PATIENCE_SECONDS = 30  # only there to end a hung test


@pytest.fixture
def open_process(services, tmp_path):
    """Each has connections and threads of its own, as another process would."""
    urls = {}
    with contextlib.ExitStack() as stack:

        def open_(name="data", port=services.postgres.port, **settings):
            urls[name] = urls.get(name) or services.postgres.create(f"t{secrets.token_hex(8)}")
            url = urls[name].replace(f":{services.postgres.port}/", f":{port}/")
            return stack.enter_context(open_trusted(Settings(data=tmp_path / name, database_url=url, **settings)))

        yield open_


@pytest.fixture
def meanwhile():
    with ThreadPoolExecutor(40) as pool:
        yield pool.submit


def waiting(archive):
    with archive.catalog.read() as connection:
        query = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        return connection.exec_driver_sql(query).scalar()


def wait_until_blocked_or_done(archive, future):
    wait_for(lambda: future.done() or waiting(archive), "the other writer", PATIENCE_SECONDS)


def test_an_arrival_takes_one_round_trip_and_commits_durably(services, open_process):
    with Relay(services.postgres.port) as relay:
        archive, study = open_process(port=relay.port, forward=[{"to": "PACS"}]), new_uid()
        datasets = [each for _ in range(3) for each in series(phantom((10, 8, 8)), StudyInstanceUID=study)]
        datasets += [instance() for _ in range(5)]
        with failing_commits(archive, "not durable", unless="current_setting('synchronous_commit') = 'on'"):
            before = relay.round_trips
            for dataset in datasets:
                store(archive, dataset)
            assert relay.round_trips - before <= len(datasets) + 3
        archive.close()


@pytest.mark.parametrize("seed", range(4))
def test_the_one_statement_gives_the_rows_that_the_general_path_gives(open_process, monkeypatch, seed):
    rng, datasets = random.Random(seed), []
    monkeypatch.setattr(sets, "MOST_INSTANCES", 3)
    for number in range(70):
        study = f"1.{rng.randrange(5)}"
        said = {
            "PatientID": rng.choice(["P1"] * 6 + ["", "P2"]),
            "IssuerOfPatientID": rng.choice([None] * 5 + ["A"]),
            "AccessionNumber": rng.choice([None, None, "A1", "A2"]),
            "SeriesDescription": rng.choice([None, None, "Head"]),
            "SeriesNumber": rng.choice([None, 1]),
            "SourceImageSequence": rng.choice([None, [reference_to(f"9.{rng.randrange(70)}")]]),
        }
        uids = {"StudyInstanceUID": study, "SeriesInstanceUID": f"{study}.{rng.randrange(3)}"}
        datasets.append(instance(SOPInstanceUID=f"9.{number}", **uids, **said))
    datasets.insert(20, rejection_note([datasets[3], datasets[60]]))

    def filled(name):
        archive = open_process(name, forward=[{"to": "PACS"}])
        for dataset in datasets:
            store(archive, dataset)
        varying = {"id", "series", "study", "at", "first_at", "created_at", "last_arrival", "like_key", "open_key"}
        compared = (tables.studies, tables.series, tables.descriptions, tables.sets, tables.changes, tables.deliveries)
        found = [
            [{k: v for k, v in row._asdict().items() if k not in varying} for row in rows(archive, t)] for t in compared
        ]
        with archive.catalog.read() as connection:
            pointers = select(tables.instances.c.sop_instance_uid, tables.references.c.referenced_uid)
            return answers(archive), found, sorted(connection.execute(pointers.join(tables.references)))

    quick = filled("quick")
    monkeypatch.setattr(CatalogEntry, "as_plain", lambda *_: None)
    assert quick == filled("general")


def test_nothing_of_another_study_waits_for_a_study_s_writer(open_process, meanwhile):
    holder, other, worker, held = open_process(), open_process(), open_process(), new_uid()
    with holder.catalog.write(locks.of_study(held)):
        stuck = [meanwhile(store, other, instance(StudyInstanceUID=held)) for _ in range(30)]
        wait_for(lambda: waiting(holder), "the arrivals of that study")

        def work():
            images = series(phantom((3, 8, 8)))
            for dataset in (*images, changed(images[0], InstanceNumber=9)):
                store(other, dataset)
            pack_all(other)

        meanwhile(work).result(PATIENCE_SECONDS)
        before, looking = waiting(holder), meanwhile(keep_up, worker)  # It takes those for orphans.
        wait_for(lambda: waiting(holder) > before, "the sweep", PATIENCE_SECONDS)
        meanwhile(store, other, instance()).result(PATIENCE_SECONDS)
        assert not any(each.done() for each in stuck)
    assert {each.result().outcome for each in stuck} == {Outcome.STORED}
    assert looking.result().problems == []


@pytest.mark.parametrize("action", ["delete", "correct"])
def test_an_arrival_waits_for_the_deletion_or_correction_of_its_own_study_alone(
    open_process, meanwhile, monkeypatch, action
):
    admin, listener, first = open_process(), open_process(), instance()
    late, arrivals = changed(first, SOPInstanceUID=new_uid(), SeriesInstanceUID=new_uid()), []
    store(admin, first)
    put = admin.put_bytes

    def put_while_images_come(store_, key, *content):
        if key.startswith(("tombstones/", "decisions/")) and not arrivals:
            assert meanwhile(store, listener, instance()).result(PATIENCE_SECONDS).outcome is Outcome.STORED
            arrivals.append(meanwhile(store, listener, late))
            wait_until_blocked_or_done(admin, arrivals[0])
            assert not arrivals[0].done()
        put(store_, key, *content)

    monkeypatch.setattr(admin, "put_bytes", put_while_images_come)
    if action == "delete":
        remove(admin, first)
    else:
        edits.correct_study(admin, ADMIN, first.StudyInstanceUID, {"PatientName": "Right^Name"})
    assert arrivals[0].result(PATIENCE_SECONDS).outcome is Outcome.STORED
    assert ("Right^Name" in (lookup(admin, late.SOPInstanceUID).correction or "")) == (action == "correct")


def test_a_deletion_takes_an_instance_that_was_being_listed_as_it_began(open_process, meanwhile, monkeypatch):
    admin, listener, first = open_process(), open_process(), instance()
    store(admin, first)
    late, chosen = changed(first, SOPInstanceUID=new_uid()), []

    def choose(connection):
        chosen.append(instances.under(connection, first.StudyInstanceUID))
        if len(chosen) == 1:
            meanwhile(store, listener, late).result(PATIENCE_SECONDS)
        return chosen[-1]

    assert deletion.delete_instances(admin, ADMIN, choose).instances == 2
    assert rows(admin, tables.sets) == rows(admin, tables.studies) == []


def test_a_note_and_the_instance_that_it_rejects_in_another_study_do_not_pass_each_other(
    open_process, meanwhile, monkeypatch
):
    one, other, dataset, arrivals = open_process(), open_process(), instance(), []
    refresh = rejections.refresh

    def refresh_as_it_comes(connection, uids):
        refresh(connection, uids)
        if dataset.SOPInstanceUID in uids and not arrivals:
            arrivals.append(meanwhile(store, other, dataset))
            wait_until_blocked_or_done(one, arrivals[0])

    monkeypatch.setattr(rejections, "refresh", refresh_as_it_comes)
    store(one, rejection_note([dataset], StudyInstanceUID=new_uid()))
    arrivals[0].result(PATIENCE_SECONDS)
    assert lookup(one, dataset.SOPInstanceUID).rejection


@pytest.mark.parametrize("is_plain", [True, False])
def test_one_uid_in_two_studies_at_once_is_one_instance_and_one_conflict(
    open_process, meanwhile, monkeypatch, is_plain
):
    one, other, first, second = open_process(), open_process(), instance(), []
    add, as_plain = instances.add_instance, CatalogEntry.as_plain
    monkeypatch.setattr(CatalogEntry, "as_plain", lambda *given: as_plain(*given) if second and is_plain else None)

    def add_as_the_other_comes(*arguments):
        added = add(*arguments)
        if not second:
            second.append(None)
            second[0] = meanwhile(store, other, instance(SOPInstanceUID=first.SOPInstanceUID))
            wait_until_blocked_or_done(one, second[0])
        return added

    monkeypatch.setattr(instances, "add_instance", add_as_the_other_comes)
    assert store(one, first).outcome is Outcome.STORED
    assert second[0].result(PATIENCE_SECONDS).outcome is Outcome.CONFLICT
    assert len(rows(one, tables.studies)) == len(rows(one, tables.conflicts)) == 1


def test_a_deadlock_is_retried(open_process, meanwhile):
    archives, both, tries = (open_process(), open_process()), threading.Barrier(2), []

    def work(connection, order):
        tries.append(order)
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({order[0]})")
        if len(tries) <= 2:
            both.wait(PATIENCE_SECONDS)
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({order[1]})")

    pairs = zip(archives, ((1, 2), (2, 1)), strict=True)
    for each in [meanwhile(a.catalog.run, locks.NONE, lambda c, order=order: work(c, order)) for a, order in pairs]:
        each.result(PATIENCE_SECONDS)
    assert len(tries) == 3
