import pytest
from sqlalchemy.exc import OperationalError

from slicevault.archive.ingest import duplicates
from slicevault.archive.ingest.storage_commitment import Failure, Reference, check_stored
from slicevault.archive.ingest.upload import Outcome, UnavailableError
from tests.support.archives import fetch, lookup, store
from tests.support.objects import file_bytes, image


def test_a_duplicate_is_not_dropped_for_a_copy_whose_damage_nobody_has_noticed(archive, damaged):
    assert store(archive, damaged[0]).outcome is Outcome.STORED
    assert fetch(archive, damaged[0].SOPInstanceUID) == file_bytes(damaged[0])


def test_a_commit_that_reports_an_error_but_happened_keeps_its_object(archive, monkeypatch):
    run = archive.catalog.group_commit.run

    def lose_the_reply(work):
        run(work)
        raise OperationalError("COMMIT", None, Exception("the connection was lost"))

    monkeypatch.setattr(archive.catalog.group_commit, "run", lose_the_reply)
    with pytest.raises(UnavailableError):
        store(archive, dataset := image())
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_an_original_that_the_sweep_may_have_taken_for_an_orphan_is_not_acknowledged(archive, monkeypatch):
    monkeypatch.setattr(duplicates, "MOST_COMMIT_SECONDS", -1)
    with pytest.raises(UnavailableError, match="took too long"):
        store(archive, image())


def test_a_copy_that_cannot_be_compared_is_kept_as_a_conflict(archive):
    store(archive, dataset := image())
    archive.store.remove(lookup(archive, dataset.SOPInstanceUID).object_key)
    dataset.PatientID = "another"
    assert store(archive, dataset).outcome is Outcome.CONFLICT


def test_a_damaged_instance_is_not_committed(archive, packed, damaged):
    references = [Reference(each.SOPClassUID, each.SOPInstanceUID) for each in packed]
    failed = [verdict is Failure.PROCESSING for verdict in check_stored(archive, references).values()]
    assert failed == [each in damaged for each in packed]
