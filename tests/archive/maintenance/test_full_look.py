import threading
from unittest import mock

import pytest

from slicevault.archive.jobs import runner
from slicevault.archive.jobs.sweep import sweep
from slicevault.archive.maintenance import full_look, rounds, verify
from slicevault.archive.objects import copies
from slicevault.catalog import clocks, facts
from slicevault.catalog.facts import Fact
from slicevault.storage.objects import PACKS, TOMBSTONES
from tests.support.archives import lookup, pack_all, put, remove, snapshot, store
from tests.support.objects import image


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(full_look, "BATCH", 2)
    monkeypatch.setattr(verify, "_REST_BATCH", 2)
    monkeypatch.setattr(rounds, "_TURN_SECONDS", 0)


@pytest.fixture
def strays(archive, open_archive):
    """Instances in five packs that the catalog lacks, in the order of the packs' keys."""
    other, uids = open_archive("other", rules=[{"codec": "dpcm"}]), []
    for number in range(5):
        store(other, dataset := image())
        pack_all(other)
        listed = lookup(other, dataset.SOPInstanceUID)
        put(archive, f"packs/0{number // 2}/{number}.pack", snapshot(other)[listed.object_key])
        remove(other, dataset)
        uids.append(dataset.SOPInstanceUID)
    return uids


def place_of(archive):
    with archive.catalog.read() as connection:
        return facts.get(connection, Fact.FULL_LOOK)


def test_each_turn_takes_one_batch_and_any_process_goes_on_from_there(archive, open_archive, strays):
    for count in (2, 4, 5):
        full_look.look_further(open_archive())
        assert [uid for uid in strays if lookup(archive, uid)] == strays[:count]
    assert place_of(archive) is None
    with mock.patch.object(full_look, "keys_in_any") as listing:
        full_look.look_further(archive)
    listing.assert_not_called()


def test_a_round_outlasts_its_day_and_starts_again_only_when_its_clock_is_cleared(archive, strays):
    full_look.look_further(archive)
    first = place_of(archive)
    with archive.catalog.write() as connection:
        clocks.put(connection, Fact.FULL_LOOK, 1)
    full_look.look_further(archive)
    assert place_of(archive) > first
    with archive.catalog.write() as connection:
        clocks.clear(connection, Fact.FULL_LOOK)
    full_look.look_further(archive)
    assert place_of(archive) == first


def test_the_sweep_that_packing_waits_for_lists_no_objects(archive):
    store(archive, image())
    sent = []
    with mock.patch.object(archive.store, "list", None), mock.patch.object(archive.store, "keys_after", None):
        sweep(archive, sent.append)
    assert len(sent) == 1


def test_a_worker_shows_as_up_while_it_removes_what_a_job_has_left(archive, monkeypatch):
    def remove_slowly(*_):
        seen.clear()
        assert seen.wait(10)

    store(archive, image())
    seen = threading.Event()
    monkeypatch.setattr(runner, "_RENEW_SECONDS", 0.05)
    monkeypatch.setattr(runner, "note_seen", lambda *_: seen.set())
    monkeypatch.setattr(runner, "collect_garbage", remove_slowly)
    pack_all(archive)


def test_the_scrub_mends_tombstones_a_few_at_a_time(archive):
    for _ in range(3):
        store(archive, dataset := image())
        remove(archive, dataset)
    for key in (keys := archive.store.keys_after(TOMBSTONES, "", 9)):
        put(archive, key, b"rot")
    for mended in (2, 3):
        verify.scrub(archive)
        assert [key for key in keys if not copies.flaw_in(archive, archive.store, key)] == keys[:mended]


def test_keys_come_in_order_from_any_place(archive):
    keys = sorted(PACKS + name for name in ("0", "00.x", "00/a", "00/b/c", "00/d", "000/a", "01/a", "z"))
    for key in keys:
        put(archive, key, b"x")
    for at, after in enumerate(["", *keys]):
        for most in (1, 3):
            assert archive.store.keys_after(PACKS, after, most) == keys[at : at + most]
