"""Damage, deletion, orphans, and the catalog's loss."""

import time

import pytest
from sqlalchemy import delete, update

from slicevault.archive import open_checks
from slicevault.archive.audit_log import Actor
from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.errors import DamageError
from slicevault.archive.ingest.upload import Outcome, UnavailableError
from slicevault.archive.jobs import admin_requests, runner
from slicevault.archive.maintenance import deletion, orphan_objects, rebuild_catalog, verify
from slicevault.archive.packing import pack_job
from slicevault.archive.retrieval import search
from slicevault.catalog import instances, jobs, tables
from slicevault.storage.pack.format import FIRST_STREAM
from tests.codecs.volumes import phantom
from tests.support.archives import due_jobs, fetch, lookup, pack_all, put, rows, snapshot, spoil, store, stored_objects
from tests.support.objects import dataset_bytes, file_bytes, image, instance, series
from tests.support.server import slicevault, uids_of

ADMIN = Actor("admin")


def silently(*_):
    pass


def remove(archive, *datasets):
    def chosen(connection):
        return [each for dataset in datasets for each in instances.under(connection, *uids_of(dataset))]

    deletion.delete_instances(archive, ADMIN, chosen)


def lose_the_catalog(archive):
    with archive.catalog.write() as connection:
        for table in reversed(tables.metadata.sorted_tables):
            connection.execute(delete(table))


def assert_holds_exactly(archive, datasets):
    assert [fetch(archive, each.SOPInstanceUID) for each in datasets] == list(map(file_bytes, datasets))
    stats = search.stats(archive)
    assert (stats.instances, stats.stored_bytes) == (len(datasets), sum(stored_objects(archive).values()))


@pytest.fixture
def packed(archive):
    datasets = series(phantom((20, 40, 40)))
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    return datasets


@pytest.fixture
def damaged(archive, packed):
    """The instances of one group, which has been spoilt."""
    key = rows(archive, tables.sets)[0].pack_key
    pixels = archive.pack(key).pixels(FIRST_STREAM)
    spoil(archive, key, pixels.group_offsets[1] + 3)
    return packed[pixels.decoder.boxes[1].index[0]]


def test_verify_exits_with_1_and_names_just_the_damaged_instances(archive, backend, packed, damaged):
    result = slicevault("verify", data=archive.settings.data, **backend(archive.settings.data))
    assert result.returncode == 1
    assert [each for each in packed if each.SOPInstanceUID in result.stderr] == damaged
    assert search.stats(archive).damaged_instances == len(damaged)


def test_a_failed_read_brings_the_scrub_and_sending_again_mends_the_set(archive, packed, damaged):
    with pytest.raises(DamageError):
        fetch(archive, damaged[0].SOPInstanceUID)
    verify.scrub(archive)
    assert search.stats(archive).damaged_instances == len(damaged)
    outcomes = [store(archive, dataset_bytes(file_bytes(each))).outcome for each in packed]
    assert outcomes == [Outcome.STORED if each in damaged else Outcome.DUPLICATE for each in packed]
    pack_all(archive)
    assert verify.verify_all(archive, silently).problems == []
    assert [fetch(archive, each.SOPInstanceUID).endswith(dataset_bytes(file_bytes(each))) for each in packed] == [
        True
    ] * 20


def test_a_duplicate_is_not_dropped_for_a_copy_whose_damage_nobody_has_noticed(archive, damaged):
    assert store(archive, damaged[0]).outcome is Outcome.STORED
    assert fetch(archive, damaged[0].SOPInstanceUID) == file_bytes(damaged[0])


def test_the_scrub_has_a_pack_with_a_damaged_index_written_anew(archive, packed):
    spoil(archive, key := rows(archive, tables.sets)[0].pack_key, -5000)
    with archive.catalog.write() as connection:
        connection.execute(update(tables.sets).values(verified_at=time.time() - 31 * 86400))
    verify.scrub(archive)
    assert "damaged" in rows(archive, tables.sets)[0].damage
    pack_all(archive)
    assert (key in stored_objects(archive), rows(archive, tables.sets)[0].damage) == (False, None)
    assert_holds_exactly(archive, packed)


def test_the_scrub_keeps_to_its_rate(open_archive):
    archive = open_archive(scrub_megabytes_per_second=0.001)
    for _ in range(3):
        store(archive, instance())
    pack_all(archive)
    with archive.catalog.write() as connection:
        connection.execute(update(tables.sets).values(verified_at=1))
    for _ in range(3):
        verify.scrub(archive)
    assert sum(row.verified_at > 1 for row in rows(archive, tables.sets)) == 1


def test_a_missing_pack_is_damage_to_its_instances(archive, packed):
    archive.store.remove(rows(archive, tables.sets)[0].pack_key)
    assert sum("missing from storage" in each for each in verify.verify_all(archive, silently).problems) == 21


def test_deletion_is_at_once_and_the_pack_is_then_written_without_them(archive, packed):
    remove(archive, *packed[:3])
    assert (lookup(archive, packed[0].SOPInstanceUID), search.stats(archive).pending_purges) == (None, 1)
    pack_all(archive)
    (key,) = (key for key in stored_objects(archive) if key.startswith("packs/"))
    assert [member.uid for member in archive.pack(key).index.members] == [each.SOPInstanceUID for each in packed[3:]]
    assert_holds_exactly(archive, packed[3:])
    remove(archive, *packed[3:])
    assert {key.partition("/")[0] for key in stored_objects(archive)} == {"tombstones"}
    assert rows(archive, tables.studies) == rows(archive, tables.sets) == []


def test_a_deletion_while_a_set_is_being_packed_is_not_undone(archive, monkeypatch):
    datasets, verify_pack = series(), pack_job.verify_pack
    for dataset in datasets:
        store(archive, dataset)

    def delete_meanwhile(*arguments):
        monkeypatch.setattr(pack_job, "verify_pack", verify_pack)
        remove(archive, datasets[0])
        verify_pack(*arguments)

    monkeypatch.setattr(pack_job, "verify_pack", delete_meanwhile)
    pack_all(archive)
    assert len(archive.pack(rows(archive, tables.sets)[0].pack_key).index.members) == 9
    assert_holds_exactly(archive, datasets[1:])


def test_of_two_workers_on_one_job_only_the_leaseholder_commits(open_archive, monkeypatch):
    archive, other, datasets, verify_pack = open_archive(), open_archive(), series(), pack_job.verify_pack
    for dataset in datasets:
        store(archive, dataset)
    (job_id,) = due_jobs(archive)

    def overtaken(*arguments):
        verify_pack(*arguments)
        monkeypatch.setattr(pack_job, "verify_pack", verify_pack)
        runner.run_job(other, job_id)
        assert search.stats(other).pending_instances == 10  # The lease still holds.
        with other.catalog.write() as connection:
            jobs.restart(connection)
        runner.run_job(other, job_id)

    monkeypatch.setattr(pack_job, "verify_pack", overtaken)
    runner.run_job(archive, job_id)
    assert ([row.state for row in rows(archive, tables.jobs)], len(stored_objects(archive))) == (["done"], 1)
    assert_holds_exactly(archive, datasets)


def test_a_failed_job_waits_and_can_be_retried(archive, monkeypatch):
    store(archive, dataset := image())
    with monkeypatch.context() as patch:
        patch.setattr(pack_job, "verify_pack", lambda *_: 1 / 0)
        runner.run_job(archive, *due_jobs(archive))
    (job,) = rows(archive, tables.jobs)
    assert job.due_at > job.created_at + 1
    admin_requests.retry(archive, ADMIN, job.id)
    pack_all(archive)
    assert rows(archive, tables.jobs)[0].state == "done"
    assert_holds_exactly(archive, [dataset])


def test_the_catalog_is_rebuilt_from_objects_with_unpacked_instances_and_without_deleted_ones(archive, packed):
    loose, twin = image(), image()
    store(archive, loose)
    store(archive, twin)
    first_twin, twin.PatientID = file_bytes(twin), "other"
    store(archive, twin)
    remove(archive, *packed[:2])
    store(archive, packed[1])
    lose_the_catalog(archive)
    with pytest.raises(DataFolderError, match="rebuild-catalog"):
        open_checks.check_catalog_fits_objects(archive)

    assert rebuild_catalog.rebuild_catalog(archive, silently).problems == []
    assert lookup(archive, packed[0].SOPInstanceUID) is None
    assert (fetch(archive, twin.SOPInstanceUID), search.stats(archive).conflicts) == (first_twin, 1)
    remove(archive, twin)
    pack_all(archive)
    assert_holds_exactly(archive, [*packed[1:], loose])


def test_an_altered_tombstone_buries_nothing_that_was_sent_again(archive):
    store(archive, dataset := image())
    remove(archive, dataset)
    time.sleep(0.002)  # Times are kept in milliseconds.
    store(archive, dataset)
    [(key, content)] = [each for each in snapshot(archive).items() if each[0].startswith("tombstones/")]
    put(archive, key, content.replace(b'"deleted":', b'"deleted":9'))
    [problem] = rebuild_catalog.rebuild_catalog(archive, silently).problems
    assert key in problem
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_a_rebuild_takes_one_copy_of_what_old_backups_left_in_several_objects(open_archive):
    archive, datasets, everything = open_archive(), series(), {}
    for part in (datasets[:5], datasets[5:]):
        for dataset in part:
            store(archive, dataset)
        everything |= snapshot(archive)
        pack_all(archive)
        everything |= snapshot(archive)
    remove(archive, datasets[0])
    for key, content in everything.items():
        put(archive, key, content)
    assert rebuild_catalog.rebuild_catalog(archive, silently).problems == []
    pack_all(archive)
    assert_holds_exactly(archive, datasets[1:])


def test_a_rebuild_keeps_the_way_from_an_old_uid_to_its_near_lossless_instance(open_archive):
    store(archive := open_archive(rules=[{"max_error": 2}]), source := image())
    pack_all(archive)
    derived = fetch(archive, source.SOPInstanceUID)
    lose_the_catalog(archive)
    rebuild_catalog.rebuild_catalog(archive, silently)
    assert (fetch(archive, source.SOPInstanceUID), store(archive, source).outcome) == (derived, Outcome.DUPLICATE)
    assert rows(archive, tables.sets)[0].max_error == 2


def test_rebuild_catalog_puts_a_corrupt_catalog_aside(tmp_path):
    (tmp_path / "in").write_bytes(file_bytes(image()))
    slicevault("import", tmp_path / "in", data=tmp_path / "data")
    (tmp_path / "data" / "catalog.sqlite").write_bytes(b"rot" * 5000)
    assert "rebuild-catalog" in slicevault("verify", data=tmp_path / "data").stderr
    assert slicevault("rebuild-catalog", data=tmp_path / "data").stdout.startswith("Listed 1 file")
    assert len(list((tmp_path / "data").glob("corrupt-*-catalog.sqlite"))) == 1


def test_an_orphan_original_is_left_while_it_may_be_committed_and_then_adopted(archive):
    store(archive, dataset := image())
    lose_the_catalog(archive)
    orphan_objects.sweep_originals(archive)
    assert (search.stats(archive).instances, len(stored_objects(archive))) == (0, 1)
    orphan_objects.sweep_originals(archive, least_age_seconds=-60)
    assert_holds_exactly(archive, [dataset])


def test_an_orphan_pack_goes_only_if_all_in_it_is_safe_elsewhere(archive, packed):
    ((key, content),) = snapshot(archive).items()
    put(archive, "packs/00/copy.pack", content)
    assert (orphan_objects.sweep_packs(archive), list(stored_objects(archive))) == ([], [key])
    lose_the_catalog(archive)
    assert "rebuild-catalog" in orphan_objects.sweep_packs(archive)[0]
    assert list(stored_objects(archive)) == [key]


def test_ingest_stops_before_the_disk_is_full(open_archive):
    with pytest.raises(UnavailableError, match="min_free_megabytes") as caught:
        store(open_archive(min_free_megabytes=1 << 40), image())
    assert caught.value.disk_full


def test_upkeep_of_an_old_set_keeps_its_pixels_under_a_new_near_lossless_rule(open_archive, packed):
    archive = open_archive(rules=[{"max_error": 2}])
    remove(archive, packed[0])
    pack_all(archive)
    spoil(archive, rows(archive, tables.sets)[0].pack_key, -5000)
    verify.verify_all(archive, silently)
    pack_all(archive)
    assert [row.kind for row in rows(archive, tables.jobs)] == ["pack", "purge", "repair"]
    assert_holds_exactly(archive, packed[1:])
