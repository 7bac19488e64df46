"""Migrations from a DICOM peer, over real sockets."""

import csv
import datetime
import io
import threading
import time

import pytest
from pydicom import uid

from slicevault.archive.errors import StateError
from slicevault.archive.transfers import migrating
from slicevault.archive.transfers.migration_report import report_chunks
from slicevault.settings.hours import is_within, read_hours
from slicevault.transfers.migration import narrowing
from tests.codecs.volumes import phantom
from tests.dimse.clients import wire_bytes
from tests.support.archives import ADMIN, fetch, lookup, pack_all, remove, store
from tests.support.objects import changed, instance, new_uid, series
from tests.support.server import wait_for
from tests.transfers.conftest import peer_at
from tests.transfers.sources import OldPacs


def scan(count=3, syntax=uid.ExplicitVRLittleEndian, **attributes):
    return series(phantom((count, 8, 8)), syntax, **{"PatientID": new_uid()[-6:], **attributes})


@pytest.fixture
def pair(open_site):
    """Makes an old archive with these data sets and habits, and a site that knows it."""
    made = []

    def make(datasets, settings=None, **habits):
        made.append(old := OldPacs(datasets, **{"uid_wildcards": True, **habits}))
        site = open_site(peers=[peer_at("OLD", old.port)], **settings or {})
        old.destination = site.dicom_port
        return old, site

    yield make
    for each in made:
        each.close()


def assert_has(site, datasets):
    assert [wire_bytes(fetch(site.archive, each.SOPInstanceUID)) for each in datasets] == list(
        map(wire_bytes, datasets)
    )


def report_of(site, status):
    text = b"".join(report_chunks(site.archive, status)).decode("utf-8-sig")
    return {row["study_instance_uid"]: row for row in csv.DictReader(io.StringIO(text))}


@pytest.mark.parametrize("uses_get", [False, True])
def test_studies_come_newest_first_in_their_own_syntaxes_from_a_source_that_cuts_its_answers(pair, uses_get):
    days = ["20010505", "20240131", None, "20150707", "20240130", "20080808"]
    studies = [
        scan(2, uid.ImplicitVRLittleEndian if n % 2 else uid.ExplicitVRLittleEndian, StudyDate=d)
        for n, d in enumerate(days)
    ]
    old, site = pair([each for study in studies for each in study], limit=3)
    status = site.migrate(transfers=1, uses_get=uses_get)
    assert (status.is_all_here, status.studies, status.fetched) == (True, 6, 12)
    assert_has(site, old.datasets)
    assert old.asked_for == [studies[n][0].StudyInstanceUID for n in (1, 4, 3, 5, 0, 2)]
    assert set(old.sent.values()) == {1}


def test_listing_ends_in_a_doubt_once_it_has_taken_too_many_queries(pair, monkeypatch):
    monkeypatch.setattr(narrowing, "is_past_budget", lambda queries, *_: queries > 0)
    _, site = pair([instance(StudyDate=f"202{n}0101") for n in range(4)], limit=2)
    status = site.migrate()
    assert (status.is_all_here, status.complete == status.studies) == (False, True)
    assert "very many narrower queries" in report_of(site, status)[""]["detail"]


def test_no_association_is_kept_idle_while_the_last_study_comes(pair):
    slow, may_go = scan(1, StudyDate="20240101"), threading.Event()
    old, site = pair([*slow, *scan(1), *scan(1), *scan(1)])
    old.before_sending = lambda _, dataset: dataset in slow and may_go.wait(60)
    migration = site.start(transfers=4)
    site.wait(migration, lambda status: status.complete == 3 and not status.is_listing)
    wait_for(lambda: old.open_associations() == 1, "the others to be released", 30)
    may_go.set()
    assert site.wait(migration).is_all_here


def test_only_the_dates_asked_for_are_fetched(pair):
    old, site = pair([instance(StudyDate=day) for day in ("20191231", "20200101", "20201231", "20210101", None)])
    old.habits.empty_matches_all = True
    assert site.migrate("OLD", datetime.date(2020, 1, 1), datetime.date(2020, 12, 31)).is_all_here
    assert old.sent.keys() == {each.SOPInstanceUID for each in old.datasets[1:3]}


@pytest.mark.parametrize("counts", [True, False])
def test_a_second_run_fetches_only_what_is_missing(pair, counts):
    first, second, later = scan(4), scan(), scan(2)
    old, site = pair(first + second, counts=counts)
    assert site.migrate().is_all_here
    pack_all(site.archive)
    remove(site.archive, first[2])
    old.datasets += [*later, added := changed(second[0], SOPInstanceUID=new_uid())]
    old.sent.clear()
    assert site.migrate().is_all_here
    assert old.sent == dict.fromkeys((each.SOPInstanceUID for each in (first[2], added, *later)), 1)
    assert_has(site, old.datasets)


@pytest.mark.parametrize("counts", [True, False])
def test_a_list_of_instances_that_is_cut_short_does_not_pass_for_the_whole_study(pair, counts):
    images = scan(7)
    old, site = pair(images, limit=3, counts=counts)
    for dataset in images[:2]:
        store(site.archive, dataset)
    assert site.migrate().is_all_here
    assert_has(site, images)
    old.sent.clear()
    assert site.migrate().is_all_here
    assert not old.sent


def test_what_is_missing_refused_or_in_conflict_is_reported(pair):
    whole, lacking, clashing, large = scan(), scan(), scan(), scan()
    large[1].EncapsulatedDocument = bytes(2 << 20)
    old, site = pair(whole + lacking + clashing + large, {"max_object_megabytes": 1})
    old.withheld = {lacking[1].SOPInstanceUID}
    store(site.archive, changed(clashing[0], StudyInstanceUID=new_uid()))
    status = site.migrate()
    assert (status.is_all_here, status.complete, status.missing, status.refused, status.conflict) == (False, 1, 1, 1, 1)
    report = report_of(site, status)
    for study, state, absent in ((lacking, "missing", 1), (clashing, "conflict", 0), (large, "refused", 1)):
        row = report[study[0].StudyInstanceUID]
        assert (row["state"], row["at_source"], row["here"]) == (state, "3", "2")
        assert row["instances_not_here"] == study[absent].SOPInstanceUID
    assert "max_object_megabytes" in report[large[0].StudyInstanceUID]["detail"]
    assert report[whole[0].StudyInstanceUID]["state"] == "complete"


def test_an_instance_on_which_the_source_always_aborts_keeps_back_no_other(pair):
    images = scan(5)
    old, site = pair(images)
    old.before_sending = lambda event, dataset: dataset is images[1] and event.assoc.abort()
    status = site.migrate()
    assert (status.missing, status.fetched) == (1, 4)
    assert report_of(site, status)[images[0].StudyInstanceUID]["instances_not_here"] == images[1].SOPInstanceUID


def test_it_waits_for_a_source_that_is_down_and_blames_no_study(pair):
    images, has_failed = scan(4) + scan(4), threading.Event()
    old, site = pair(images)

    def fail_once(event, dataset):
        if dataset is images[2] and not has_failed.is_set():
            has_failed.set()
            wait_for(lambda: not event.assoc.is_established, "the source to go down")

    old.before_sending = fail_once
    migration = site.start(transfers=1)
    assert has_failed.wait(60)
    old.close()
    site.wait(migration, lambda status: "Cannot call OLD" in (status.waiting_for or ""))
    time.sleep(1)  # for longer than a study's attempts would last
    old.start()
    assert site.wait(migration).is_all_here
    assert_has(site, images)


def test_a_source_that_does_not_know_us_for_c_move_is_asked_by_c_get(pair):
    old, site = pair(scan())
    old.destination = None
    assert site.migrate().is_all_here
    assert_has(site, old.datasets)


def test_a_source_that_is_no_peer_ends_it_with_the_remedy(open_site):
    status = open_site().migrate("MISTYPED")
    assert not status.is_all_here
    assert "'MISTYPED' is not a peer with a port" in status.error


def test_no_more_studies_than_the_limit_come_at_once(pair):
    old, site = pair([instance() for _ in range(6)])
    running, most = set(), []

    def linger(event, dataset):
        running.add(dataset.SOPInstanceUID)
        time.sleep(0.3)
        most.append(len(running))
        running.remove(dataset.SOPInstanceUID)

    old.before_sending = linger
    assert site.migrate(transfers=2).is_all_here
    assert max(most) <= 2


def test_it_can_be_paused_rejoined_and_kept_to_its_hours(pair):
    old, site = pair(scan())
    hour = time.localtime().tm_hour
    migration = site.start(hours=f"{(hour + 2) % 24:02}:00-{(hour + 3) % 24:02}:00")
    site.wait(migration, lambda status: "only in the hours" in (status.waiting_for or ""))
    assert site.start(hours="", is_paused=True) == migration
    with pytest.raises(StateError, match="for other dates"):
        site.start("OLD", datetime.date(2020, 1, 1))
    time.sleep(0.3)
    assert not old.sent
    migrating.set_limits(site.archive, ADMIN, migration, migrating.Limits(is_paused=False))
    assert site.wait(migration).is_all_here


def test_a_study_that_arrives_after_a_pause_counts_its_time(pair):
    old, site = pair(scan(1))
    migration, has_begun, may_go = site.start(is_paused=True), threading.Event(), threading.Event()
    old.before_sending = lambda *_: (has_begun.set(), may_go.wait(60))
    site.start(is_paused=False)
    assert has_begun.wait(60)
    site.start(is_paused=True)
    time.sleep(2)
    may_go.set()
    assert site.wait(migration, lambda status: status.active_seconds >= 2).state == "paused"


def test_it_waits_while_packing_is_behind(pair):
    old, site = pair(scan(), {"migration_backlog_megabytes": 1})
    store(site.archive, instance(EncapsulatedDocument=bytes(2 << 20)))
    migration = site.start()
    site.wait(migration, lambda status: "Packing is more than" in (status.waiting_for or ""))
    assert not old.sent
    pack_all(site.archive)
    assert site.wait(migration).is_all_here


def test_it_leaves_the_last_of_the_disk_to_the_modalities(pair, monkeypatch):
    old, site = pair(scan(), {"min_free_megabytes": 100})
    monkeypatch.setattr(site.archive, "free_bytes", lambda: 150 << 20)
    migration = site.start()
    status = site.wait(migration, lambda status: status.state == "ended" or "disk" in (status.waiting_for or ""))
    assert (status.state, old.sent) == ("running", {})
    monkeypatch.setattr(site.archive, "free_bytes", lambda: 250 << 20)
    wait_for(lambda: lookup(site.archive, old.datasets[0].SOPInstanceUID), "the study")


@pytest.mark.parametrize(
    ("typed", "now", "expected"),
    [("19-7", "03:00", True), ("19:00 - 07:00", "07:00", False), ("0830-17.00", "08:30", True), ("all", "12:00", True)],
)
def test_hours_are_read_as_people_type_them(monkeypatch, typed, now, expected):
    monkeypatch.setattr(time, "strftime", lambda _: now)
    assert is_within(read_hours(typed)) == expected


@pytest.mark.parametrize("typed", ["7-7", "25-3", "night", "7pm-7am", "19:60-07:00"])
def test_other_hours_are_refused(typed):
    with pytest.raises(ValueError, match="such as 19:00-07:00"):
        read_hours(typed)
