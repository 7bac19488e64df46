import pytest

from slicevault.archive.errors import DamageError
from slicevault.archive.maintenance import deletion
from slicevault.archive.retrieval import search
from slicevault.catalog import instances, tables
from tests.support.archives import (
    ADMIN,
    assert_holds_exactly,
    fetch,
    lookup,
    pack_all,
    remove,
    rows,
    spoil,
    store,
    stored_objects,
)
from tests.support.objects import file_bytes, image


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


def test_a_dry_run_deletes_nothing(archive, packed):
    study = packed[0].StudyInstanceUID
    found = deletion.delete_instances(archive, ADMIN, lambda connection: instances.under(connection, study), True)
    assert found.instances == len(packed)
    assert_holds_exactly(archive, packed)


def test_the_first_object_is_not_given_up_for_a_conflict_that_is_damaged(archive):
    store(archive, first := file_bytes(dataset := image()))
    dataset.PatientID = "another"
    store(archive, dataset)
    (conflict,) = rows(archive, tables.conflicts)
    spoil(archive, conflict.object_key, -1)
    with pytest.raises(DamageError):
        deletion.resolve_conflict(archive, ADMIN, conflict.id, keep_held=True)
    assert fetch(archive, dataset.SOPInstanceUID) == first
