import pytest
from sqlalchemy.exc import OperationalError

from slicevault.archive.ingest import duplicates
from slicevault.archive.ingest.upload import Outcome, UnavailableError
from tests.support.archives import assert_holds_exactly, commitment_of, fetch, lookup, remove, store, sweep_once
from tests.support.objects import file_bytes, image


def test_a_duplicate_is_not_dropped_for_a_copy_whose_damage_nobody_has_noticed(archive, damaged):
    assert store(archive, damaged[0]).outcome is Outcome.STORED
    assert fetch(archive, damaged[0].SOPInstanceUID) == file_bytes(damaged[0])


def test_a_commit_that_reports_an_error_but_happened_keeps_its_object(archive, monkeypatch):
    run = archive.catalog.commit_arrival

    def lose_the_reply(*work):
        run(*work)
        raise OperationalError("COMMIT", None, Exception("the connection was lost"))

    monkeypatch.setattr(archive.catalog, "commit_arrival", lose_the_reply)
    with pytest.raises(UnavailableError):
        store(archive, dataset := image())
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_slow_commit_goes_by_what_has_happened_to_its_original_meanwhile(archive, monkeypatch, is_deleted):
    run, dataset = archive.catalog.commit_arrival, image()

    def run_late(*work):
        monkeypatch.setattr(archive.catalog, "commit_arrival", run)
        sweep_once(archive)
        if is_deleted:
            remove(archive, dataset)
        return run(*work)

    monkeypatch.setattr(duplicates, "ORPHAN_SECONDS", 0)
    monkeypatch.setattr(archive.catalog, "commit_arrival", run_late)
    assert store(archive, dataset).outcome is Outcome.STORED
    assert_holds_exactly(archive, [] if is_deleted else [dataset])


def test_a_copy_that_cannot_be_compared_is_kept_as_a_conflict(archive):
    store(archive, dataset := image())
    archive.store.remove(lookup(archive, dataset.SOPInstanceUID).object_key)
    dataset.PatientID = "another"
    assert store(archive, dataset).outcome is Outcome.CONFLICT


def test_a_damaged_instance_is_not_committed(archive, packed, damaged):
    assert commitment_of(archive, packed) == [each not in damaged for each in packed]
