"""A catalog that is behind storage, as after a restore or a failover."""

import copy
import time
from unittest import mock

import pytest

from slicevault.archive.ingest import storage_commitment
from slicevault.archive.jobs import runner
from slicevault.archive.maintenance import catch_up, deletion
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.monitoring.health import state_of
from slicevault.archive.packing import pack_job
from slicevault.archive.retrieval import search
from slicevault.catalog import garbage, jobs, tables
from tests.support.archives import (
    ADMIN,
    assert_holds_exactly,
    chores_and_sweep,
    commitment_of,
    key_of,
    lookup,
    pack_all,
    put,
    remove,
    rows,
    store,
    sweep_once,
)
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.objects import image, series


def test_a_catalog_copied_just_after_a_new_pack_appeared_does_not_have_it_removed(archive, monkeypatch):
    for dataset in (datasets := series()):
        store(archive, dataset)
    saved, verify_pack = [], pack_job.verify_pack
    with monkeypatch.context() as patch:
        patch.setattr(pack_job, "verify_pack", lambda *a: (saved.append(copy_of_catalog(archive)), verify_pack(*a)))
        pack_all(archive)
    restore_catalog(archive, *saved)
    with archive.catalog.write() as connection:
        jobs.restart(connection)
    collect_garbage(archive)
    sweep_once(archive)
    pack_all(archive)
    archive.cache.discard_where(lambda _: True)
    assert_holds_exactly(archive, datasets)


def test_last_nights_catalog_catches_up_with_today_and_says_so(archive, packed):
    store(archive, deleted := image())
    last_night = copy_of_catalog(archive)
    remove(archive, deleted, packed[0])
    store(archive, new := image())
    pack_all(archive)
    store(archive, newest := image())
    restore_catalog(archive, last_night)
    assert state_of(archive).is_catching_up

    sweep_once(archive)
    pack_all(archive)
    assert_holds_exactly(archive, [*packed[1:], new, newest])
    state, stats = state_of(archive), search.stats(archive)
    assert (state.is_catching_up, state.last_recovery.deletions, stats.recoveries) == (False, 2, 1)


def test_images_come_back_though_nothing_was_removed_since_the_copy(archive):
    before = copy_of_catalog(archive)
    store(archive, dataset := image())
    restore_catalog(archive, before)
    sweep_once(archive)
    assert_holds_exactly(archive, [dataset])
    assert search.stats(archive).recovered_instances == 1


def test_a_catalog_that_is_behind_takes_images_and_commits_none(archive, monkeypatch):
    store(archive, deleted := image())
    before = copy_of_catalog(archive)
    with mock.patch.object(deletion, "collect_garbage"):
        remove(archive, deleted)
    restore_catalog(archive, before)
    store(archive, new := image())
    monkeypatch.setattr(storage_commitment, "CATCH_UP_SECONDS", 0)
    assert commitment_of(archive, [deleted, new]) == [False, False]
    sweep_once(archive)
    assert commitment_of(archive, [deleted, new]) == [False, True]


def test_an_image_sent_again_is_not_dropped_for_a_copy_that_a_later_catalog_deleted(archive, packed):
    before = copy_of_catalog(archive)
    remove(archive, packed[0])
    restore_catalog(archive, before)
    for dataset in packed[1::-1]:  # After one duplicate, the next is not stored on the chance that it is new.
        store(archive, dataset)
    sweep_once(archive)
    pack_all(archive)
    assert_holds_exactly(archive, packed)


@pytest.mark.parametrize("keep_held", [False, True])
def test_the_admins_choice_in_a_conflict_outlives_a_restore(archive, keep_held):
    store(archive, first := image())
    (second := copy.deepcopy(first)).PatientID = "another"
    store(archive, second)
    before = copy_of_catalog(archive)
    deletion.resolve_conflict(archive, ADMIN, rows(archive, tables.conflicts)[0].id, keep_held)
    restore_catalog(archive, before)
    sweep_once(archive)
    assert_holds_exactly(archive, [second if keep_held else first])


def test_storage_that_has_gone_back_shows_what_it_has_lost(archive):
    marks = {info.key for info in archive.store.list("")}
    store(archive, dataset := image())
    pack_all(archive)
    for key in [info.key for info in archive.store.list("") if info.key not in marks]:
        archive.store.remove(key)
    for key in marks:
        put(archive, key, b"")
    sweep_once(archive)
    assert lookup(archive, dataset.SOPInstanceUID).damage


def test_no_work_waits_for_a_clock_that_was_set_back(open_archive):
    archive = open_archive(quiet_seconds=30)
    now = time.time
    with mock.patch("time.time", lambda: now() + 86400):
        store(archive, image())
        sweep_once(archive)
    for seconds in (0, 40):
        with mock.patch("time.time", lambda seconds=seconds: now() + seconds):
            chores_and_sweep(archive, lambda job_id: runner.run_job(archive, job_id))
    assert search.stats(archive).pending_instances == 0


def test_a_second_failover_in_the_middle_of_catching_up_starts_it_again(archive, packed, monkeypatch):
    before = copy_of_catalog(archive)
    remove(archive, packed[0])
    restore_catalog(archive, before)
    apply_tombstones = catch_up.apply_tombstones

    def then_fail_over(*arguments):
        applied = apply_tombstones(*arguments)
        restore_catalog(archive, before)
        return applied

    with monkeypatch.context() as patch:
        patch.setattr(catch_up, "apply_tombstones", then_fail_over)
        with pytest.raises(OSError, match="failover"):
            catch_up.keep_up(archive)
    catch_up.keep_up(archive)
    assert lookup(archive, packed[0].SOPInstanceUID) is None


def test_a_catalog_that_lists_an_arrival_which_gave_way_to_its_copy_takes_the_copy(archive):
    blank, dataset = copy_of_catalog(archive), image()
    store(archive, dataset)
    with_the_first = copy_of_catalog(archive)
    restore_catalog(archive, blank)
    dataset.file_meta.SourceApplicationEntityTitle = "ANOTHER"
    store(archive, dataset)
    sweep_once(archive)
    restore_catalog(archive, with_the_first)
    sweep_once(archive)
    assert_holds_exactly(archive, [dataset])


def test_catching_up_lists_an_original_that_the_old_catalog_took_for_garbage(archive, packed):
    before = copy_of_catalog(archive)
    store(archive, dataset := image())
    key = key_of(archive, dataset)
    remove(archive, packed[0])
    restore_catalog(archive, before)
    with archive.catalog.write() as connection:
        garbage.add(connection, garbage.Garbage(key, 0, is_original=False))
    catch_up.keep_up(archive)
    assert lookup(archive, dataset.SOPInstanceUID)
