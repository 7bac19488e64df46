from slicevault.archive.jobs import admin_requests, runner
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.packing import pack_job
from slicevault.archive.retrieval import search
from slicevault.catalog import jobs, tables
from tests.support.archives import (
    ADMIN,
    assert_holds_exactly,
    due_jobs,
    fetch,
    lookup,
    pack_all,
    remove,
    rows,
    store,
    stored_objects,
)
from tests.support.objects import file_bytes, image, series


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


def test_upkeep_of_an_old_set_keeps_its_pixels_under_a_new_near_lossless_rule(open_archive, packed):
    archive = open_archive(rules=[{"max_error": 2}])
    remove(archive, packed[0])
    pack_all(archive)
    with archive.catalog.write() as connection:
        jobs.add(connection, jobs.REPAIR, rows(archive, tables.sets)[0].id)
    pack_all(archive)
    assert [row.kind for row in rows(archive, tables.jobs)] == ["pack", "purge", "repair"]
    assert_holds_exactly(archive, packed[1:])


def test_a_pack_that_is_being_verified_is_not_collected_as_garbage(archive, monkeypatch):
    store(archive, dataset := image())
    verify_pack = pack_job.verify_pack

    def then_collect(*arguments):
        verify_pack(*arguments)
        collect_garbage(archive)

    monkeypatch.setattr(pack_job, "verify_pack", then_collect)
    pack_all(archive)
    archive.cache.discard_where(lambda _: True)
    assert_holds_exactly(archive, [dataset])


def test_a_worker_that_has_lost_its_lease_does_not_switch_to_a_pack_that_may_have_been_collected(archive, monkeypatch):
    store(archive, dataset := image())
    verify_pack = pack_job.verify_pack

    def then_lose_the_lease(*arguments):
        verify_pack(*arguments)
        with archive.catalog.write() as connection:
            jobs.restart(connection)
        collect_garbage(archive)

    monkeypatch.setattr(pack_job, "verify_pack", then_lose_the_lease)
    runner.run_job(archive, *due_jobs(archive))
    assert lookup(archive, dataset.SOPInstanceUID).member is None
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)
