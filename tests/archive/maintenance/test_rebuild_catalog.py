import copy
import time
from unittest import mock

import pytest

from slicevault.archive import open_checks
from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.upload import Outcome
from slicevault.archive.maintenance import rebuild_catalog
from slicevault.archive.objects.arrivals import arrival_of
from slicevault.archive.packing import pack_job
from slicevault.archive.retrieval import search
from slicevault.catalog import tables
from tests.codecs.volumes import phantom
from tests.support.archives import (
    assert_holds_exactly,
    fetch,
    lookup,
    lose_the_catalog,
    pack_all,
    put,
    remove,
    rows,
    silently,
    snapshot,
    store,
    sweep_once,
)
from tests.support.objects import file_bytes, image, series
from tests.support.server import slicevault


def test_the_catalog_is_rebuilt_from_objects_with_unpacked_instances_and_without_deleted_ones(archive, packed):
    loose, twin = image(), image()
    store(archive, loose)
    store(archive, twin)
    first_twin, twin.ImageComments = file_bytes(twin), "other"
    store(archive, twin)
    remove(archive, *packed[:2])
    store(archive, packed[1])
    lose_the_catalog(archive)
    with pytest.raises(DataFolderError, match="rebuild-catalog"):
        open_checks.pair_with_storage(archive)

    assert rebuild_catalog.rebuild_catalog(archive, silently).problems == []
    assert lookup(archive, packed[0].SOPInstanceUID) is None
    assert (fetch(archive, twin.SOPInstanceUID), search.stats(archive).conflicts) == (first_twin, 1)
    remove(archive, twin)
    pack_all(archive)
    assert_holds_exactly(archive, [*packed[1:], loose])


def test_an_altered_tombstone_deletes_nothing(archive):
    store(archive, deleted := image())
    store(archive, dataset := image())
    ended, alive = (arrival_of(lookup(archive, each.SOPInstanceUID)) for each in (deleted, dataset))
    remove(archive, deleted)
    [(key, content)] = [each for each in snapshot(archive).items() if each[0].startswith("tombstones/")]
    put(archive, key, content.replace(ended.encode(), alive.encode()))
    lose_the_catalog(archive)
    [problem] = rebuild_catalog.rebuild_catalog(archive, silently).problems
    assert key in problem
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


@pytest.mark.parametrize("error", [3600, -3600])
def test_what_is_sent_again_outlives_a_deletion_under_a_wrong_clock(archive, packed, error):
    with mock.patch("time.time", lambda now=time.time: now() + error):
        remove(archive, *packed)
    for dataset in packed[1:]:
        store(archive, dataset)
    pack_all(archive)
    lose_the_catalog(archive)
    assert rebuild_catalog.rebuild_catalog(archive, silently).problems == []
    assert_holds_exactly(archive, packed[1:])


def test_a_rebuild_is_refused_while_a_worker_on_any_host_has_the_catalog(archive, packed, monkeypatch):
    monkeypatch.setattr(rebuild_catalog, "_LEAVING_SECONDS", 0)
    with Archive(archive.settings, "worker") as worker:
        search.stats(worker)
        with pytest.raises(DataFolderError, match="in use"):
            rebuild_catalog.rebuild_catalog(archive, silently)
    assert_holds_exactly(archive, packed)


def test_a_rebuild_beside_a_worker_that_it_cannot_see_is_harmless(archive, monkeypatch):
    store(archive, dataset := image())
    verify_pack = pack_job.verify_pack

    def then_rebuild(*arguments):
        monkeypatch.undo()
        verify_pack(*arguments)
        rebuild_catalog.rebuild_catalog(archive, silently)

    monkeypatch.setattr(pack_job, "verify_pack", then_rebuild)
    pack_all(archive)
    sweep_once(archive)
    archive.cache.discard_where(lambda _: True)
    assert_holds_exactly(archive, [dataset])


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


def test_a_rebuild_from_empty_storage_is_refused_and_leaves_the_catalog(archive, packed):
    everything = snapshot(archive)
    for key in everything:
        archive.store.remove(key)
    with pytest.raises(DataFolderError, match="mounted"):
        rebuild_catalog.rebuild_catalog(archive, silently)
    assert search.stats(archive).instances == len(packed)


@pytest.mark.parametrize("with_others", [False, True])
def test_a_rebuild_keeps_both_images_that_two_packs_have_under_one_uid(archive, open_archive, packed, with_others):
    other, twin = open_archive("other"), copy.deepcopy(packed[0])
    twin.PatientID = "another"
    store(other, twin)
    if with_others:
        store(
            other,
            image(
                phantom((40, 40)),
                PatientID="another",
                StudyInstanceUID=twin.StudyInstanceUID,
                SeriesInstanceUID=twin.SeriesInstanceUID,
            ),
        )
    pack_all(other)
    ((key, content),) = snapshot(other).items()
    put(archive, key, content)
    assert rebuild_catalog.rebuild_catalog(archive, silently).problems == []
    pack_all(archive)
    stats, (conflict,) = search.stats(archive), rows(archive, tables.conflicts)
    assert stats.instances == len(packed) + with_others
    both = {fetch(archive, twin.SOPInstanceUID), snapshot(archive)[conflict.object_key]}
    assert both == {file_bytes(packed[0]), file_bytes(twin)}
