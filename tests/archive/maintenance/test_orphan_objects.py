from slicevault.archive.maintenance import orphan_objects
from slicevault.archive.retrieval import search
from tests.support.archives import (
    assert_holds_exactly,
    lose_the_catalog,
    pack_all,
    put,
    snapshot,
    store,
    stored_objects,
)
from tests.support.objects import image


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


def test_an_orphan_pack_stays_while_the_listed_copy_is_damaged(archive, packed):
    ((key, content),) = snapshot(archive).items()
    put(archive, "packs/00/copy.pack", content)
    put(archive, key, content[:100])
    archive.cache.discard_where(lambda _: True)
    orphan_objects.sweep_packs(archive)
    assert "packs/00/copy.pack" in stored_objects(archive)


def test_an_orphan_pack_stays_if_it_has_another_image_under_a_known_uid(archive, open_archive):
    store(archive, dataset := image())
    dataset.PatientID = "another"
    store(other := open_archive("other"), dataset)
    pack_all(other)
    ((key, content),) = snapshot(other).items()
    put(archive, key, content)
    orphan_objects.sweep_packs(archive)
    assert key in stored_objects(archive)
