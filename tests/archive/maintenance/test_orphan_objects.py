import copy

from slicevault.archive.maintenance.catch_up import catch_up
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.maintenance.verify import verify_all
from slicevault.archive.retrieval import read_instance, search
from slicevault.catalog import conflicts
from tests.support.archives import fetch, pack_all, put, silently, snapshot, store, stored_objects
from tests.support.objects import file_bytes, image

COPY = "packs/00/copy.pack"


def look_everywhere(archive):
    catch_up(archive)
    collect_garbage(archive)


def test_an_orphan_pack_goes_if_all_in_it_is_safe_elsewhere(archive, packed):
    ((key, content),) = snapshot(archive).items()
    put(archive, COPY, content)
    look_everywhere(archive)
    assert list(stored_objects(archive)) == [key]


def test_an_orphan_pack_takes_the_place_of_a_listed_copy_that_is_damaged(archive, packed):
    ((key, content),) = snapshot(archive).items()
    put(archive, COPY, content)
    put(archive, key, content[:100])
    look_everywhere(archive)
    assert [fetch(archive, each.SOPInstanceUID) for each in packed] == list(map(file_bytes, packed))


def test_another_image_under_a_known_uid_in_an_orphan_pack_becomes_a_conflict(archive, open_archive):
    store(archive, dataset := image())
    (twin := copy.deepcopy(dataset)).PatientID = "another"
    store(other := open_archive("other"), twin)
    pack_all(other)
    put(archive, *snapshot(other).popitem())
    look_everywhere(archive)
    with archive.catalog.read() as connection:
        (conflict,) = conflicts.every(connection)
    assert b"".join(read_instance.chunks(archive, conflict)) == file_bytes(twin)
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_an_object_that_cannot_be_read_stays_and_is_reported_every_time(archive):
    put(archive, COPY, b"not a pack")
    put(archive, "originals/00/notes.txt", b"not ours")
    for _ in range(2):
        assert len(verify_all(archive, silently).problems) == 2
    assert (len(stored_objects(archive)), search.stats(archive).unreadable_objects) == (2, 2)
