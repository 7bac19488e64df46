import threading
import time

import pytest

from slicevault.archive import change_feed
from slicevault.archive.change_feed import StaleCursorError, changes_after
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.catalog import tables
from tests.codecs.volumes import phantom
from tests.support.archives import lose_the_catalog, pack_all, rows, silently, store, sweep_once
from tests.support.objects import instance, rejection_note, series
from tests.support.server import resource_path, uids_of
from tests.support.web import serving


def test_it_tells_each_change_once_and_in_order(tmp_path, backend):
    with serving(tmp_path, **backend(tmp_path)) as web:
        images, cursor = series(phantom((3, 8, 8))), [0]
        (a, b, c), study = (each.SOPInstanceUID for each in images), images[0].StudyInstanceUID

        def news():
            found = []
            while (page := web.json("/api/v1/changes", after=cursor[0], limit=2))["items"]:
                found, cursor[0] = found + page["items"], page["next"]
            assert page["next"] == cursor[0]
            assert all(each["study_instance_uid"] == study for each in found)
            return [(each["action"], each.get("sop_instance_uid")) for each in found]

        assert news() == []
        web.add(*images, images[0], packed=True)
        assert news() == [("stored", a), ("stored", b), ("stored", c), ("study_complete", None)]
        web.http.patch(f"/api/v1/studies/{study}", json={"StudyID": "2"}).raise_for_status()
        web.http.delete(resource_path(*uids_of(images[0])).replace("/dicom-web", "/api/v1")).raise_for_status()
        web.add(note := rejection_note(images[1:2]), packed=True)
        assert news()[:4] == [("corrected", None), ("deleted", a), ("stored", note.SOPInstanceUID), ("rejected", b)]
        web.http.post(f"/api/v1/studies/{study}/rejected/restore").raise_for_status()
        assert news() == [("stored", b), ("study_complete", None)]
        assert web.json("/api/v1/changes/latest") == {"items": [], "next": cursor[0]}
        assert web.get("/api/v1/changes", after=cursor[0] + 5).status_code == 410


def test_a_study_is_complete_only_once_it_has_been_quiet(open_archive, monkeypatch):
    archive = open_archive(quiet_seconds=100)
    store(archive, instance())
    assert [each["action"] for each in changes_after(archive, 0, 9)] == ["stored"]
    monkeypatch.setattr(time, "time", lambda real=time.time: real() + 101)
    assert [each["action"] for each in changes_after(archive, 0, 9)] == ["stored", "study_complete"]


def test_readers_miss_and_repeat_nothing_beside_several_writers(open_archive):
    datasets, found = [instance() for _ in range(60)], {0: [], 1: []}
    archives = [open_archive(quiet_seconds=1000) for _ in range(5)]
    writers = [threading.Thread(target=lambda n=n: [store(archives[n], d) for d in datasets[n::3]]) for n in range(3)]

    def read(number):
        cursor = 0
        while (is_open := any(each.is_alive() for each in writers)) | bool(
            page := changes_after(archives[3 + number], cursor, 7)
        ):
            found[number] += page
            cursor = page[-1]["sequence"] if page else cursor
            time.sleep(0.002 * is_open)

    threads = [*writers, *(threading.Thread(target=read, args=[number]) for number in found)]
    for step in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            step(thread)
    assert found[0] == found[1]
    assert sorted(each["sop_instance_uid"] for each in found[0]) == sorted(each.SOPInstanceUID for each in datasets)


def test_a_cursor_that_is_too_old_is_refused(open_archive, monkeypatch):
    archive = open_archive(changes_days=1, quiet_seconds=1e9)
    for _ in range(3):
        store(archive, instance())
    first, _, last = (each["sequence"] for each in changes_after(archive, 0, 9))
    monkeypatch.setattr(time, "time", lambda real=time.time: real() + 2 * 86400)
    store(archive, fresh := instance())
    for _ in range(4):
        sweep_once(archive)
    with pytest.raises(StaleCursorError):
        changes_after(archive, first, 9)
    for cursor in (0, last):
        assert [each["sop_instance_uid"] for each in changes_after(archive, cursor, 9)] == [fresh.SOPInstanceUID]


@pytest.mark.parametrize("is_lost", [False, True])
def test_a_cursor_from_before_a_rebuild_is_refused(archive, is_lost):
    store(archive, instance())
    pack_all(archive)
    cursor = change_feed.latest_cursor(archive)
    if is_lost:
        lose_the_catalog(archive)
    rebuild_catalog(archive, silently)
    assert changes_after(archive, 0, 9) == []
    for _ in range(4):
        store(archive, instance())
    with pytest.raises(StaleCursorError):
        changes_after(archive, cursor, 9)


@pytest.mark.parametrize("clock_step", [0, -3600])
def test_a_cursor_that_a_restored_catalog_has_lost_is_refused_however_much_has_come_since(
    archive, monkeypatch, clock_step
):
    store(archive, instance())
    kept = change_feed.latest_cursor(archive)
    monkeypatch.setattr(time, "time", lambda real=time.time: real() + clock_step)
    store(archive, instance())
    lost = change_feed.latest_cursor(archive)
    with archive.catalog.write() as connection:
        connection.execute(tables.changes.delete().where(tables.changes.c.sequence > kept))
    for _ in range(5):
        store(archive, instance())
    with pytest.raises(StaleCursorError):
        changes_after(archive, lost, 9)
    assert len(changes_after(archive, kept, 99)) == len(rows(archive, tables.changes)) - 2 == 10
