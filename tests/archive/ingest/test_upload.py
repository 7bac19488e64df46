from concurrent.futures import ThreadPoolExecutor

import pytest

from slicevault.archive.ingest.upload import Outcome, RefusedError, UnavailableError, Upload
from slicevault.archive.retrieval import search
from slicevault.catalog import sets, tables
from tests.codecs.volumes import phantom
from tests.support.archives import fetch, key_of, lookup, pack_all, rows, store, stored_objects, sweep_once
from tests.support.catalogs import failing_commits
from tests.support.objects import dataset_bytes, file_bytes, image, instance, new_uid, series


def leftovers(archive):
    return [*stored_objects(archive), *archive.incoming.iterdir(), *rows(archive, tables.instances)]


def test_an_instance_is_retrievable_at_once(archive):
    dataset = image()
    assert store(archive, dataset).outcome is Outcome.STORED
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


@pytest.mark.parametrize("packed", [False, True])
def test_the_same_data_set_again_is_one_copy_whatever_its_meta_information(archive, packed):
    file = file_bytes(dataset := image())
    store(archive, file)
    if packed:
        pack_all(archive)
    assert [store(archive, again).outcome for again in (file, dataset_bytes(file))] == [Outcome.DUPLICATE] * 2
    assert (len(stored_objects(archive)), fetch(archive, dataset.SOPInstanceUID)) == (1, file)


def test_a_new_study_sent_four_times_at_once_is_stored_once(archive):
    files = [file_bytes(dataset) for dataset in series() for _ in range(4)]
    with ThreadPoolExecutor(8) as pool:
        outcomes = [receipt.outcome for receipt in pool.map(lambda file: store(archive, file), files)]
    assert (outcomes.count(Outcome.STORED), outcomes.count(Outcome.DUPLICATE)) == (10, 30)
    stats = search.stats(archive)
    assert (stats.studies, stats.series, stats.sets, len(stored_objects(archive))) == (1, 1, 1, 10)


@pytest.mark.parametrize("change", [{"PatientName": "Other"}, {"SeriesInstanceUID": new_uid()}])
def test_another_object_under_the_same_uid_is_one_conflict(archive, change):
    first = file_bytes(dataset := image())
    store(archive, first)
    dataset.update(change)
    assert [store(archive, dataset).outcome for _ in range(2)] == [Outcome.CONFLICT] * 2
    pack_all(archive)
    (held,) = rows(archive, tables.conflicts)
    assert archive.store.read(held.object_key, 0, held.size) == file_bytes(dataset)
    assert fetch(archive, dataset.SOPInstanceUID) == first
    assert search.stats(archive).stored_bytes == sum(stored_objects(archive).values())


@pytest.mark.parametrize(
    ("content", "cause"), [(b"plain text", "not DICOM"), (b"", "not DICOM"), (image(StudyInstanceUID=None), "no Study")]
)
def test_a_refusal_names_its_cause_and_leaves_nothing(archive, content, cause):
    with pytest.raises(RefusedError, match=cause):
        store(archive, content)
    assert leftovers(archive) == []


def test_an_abandoned_upload_leaves_nothing(archive):
    upload = Upload(archive)
    upload.write(file_bytes(image())[:1000])
    upload.close()
    assert leftovers(archive) == []


def test_what_a_dead_process_left_is_cleared_and_a_live_upload_is_not(archive):
    (archive.incoming / "dead.part").write_bytes(b"half")
    upload = Upload(archive)
    upload.write(file_bytes(image(phantom((128, 128)))))
    archive.clear_incoming()
    assert upload.finish().outcome is Outcome.STORED
    assert list(archive.incoming.iterdir()) == []


def test_after_a_failed_commit_the_next_try_succeeds_and_leaves_one_copy(archive):
    with failing_commits(archive, "disk is full"), pytest.raises(UnavailableError, match="disk is full") as caught:
        store(archive, dataset := image())
    assert caught.value.disk_full
    assert store(archive, dataset).outcome is Outcome.STORED
    sweep_once(archive)
    assert [key for key in stored_objects(archive) if key.endswith(".dcm")] == [key_of(archive, dataset)]


def test_a_failed_write_leaves_nothing_and_the_next_try_succeeds(archive):
    archive.incoming.rmdir()
    with pytest.raises(UnavailableError):
        store(archive, dataset := image())
    archive.incoming.mkdir()
    assert leftovers(archive) == []
    assert store(archive, dataset).outcome is Outcome.STORED


def test_a_short_object_is_kept_as_bytes_and_flagged(archive):
    file = file_bytes(dataset := image())[:-100]
    assert "lacks its last 100 bytes" in store(archive, file).fault
    pack_all(archive)
    assert [row.codec for row in rows(archive, tables.sets)] == ["zstd"]
    assert lookup(archive, dataset.SOPInstanceUID).fault
    assert fetch(archive, dataset.SOPInstanceUID) == file


def test_sets_are_by_series_modality_and_layout(archive):
    same = {"StudyInstanceUID": new_uid(), "SeriesInstanceUID": new_uid()}
    others = [image(phantom((32, 32)), **same), image(Modality="OT", **same), instance(**same), image()]
    for dataset in (image(**same), image(**same), *others):
        store(archive, dataset)
    assert [row.instance_count for row in rows(archive, tables.sets)] == [2, 1, 1, 1, 1]


def test_a_full_set_closes_at_once(archive, monkeypatch):
    monkeypatch.setattr(sets, "MOST_INSTANCES", 4)
    for dataset in series():
        store(archive, dataset)
    found = [(row.instance_count, row.state) for row in rows(archive, tables.sets)]
    assert found == [(4, "closed"), (4, "closed"), (2, "open")]
    assert len(rows(archive, tables.jobs)) == 2


def test_ingest_stops_before_the_disk_is_full(open_archive):
    with pytest.raises(UnavailableError, match="min_free_megabytes") as caught:
        store(open_archive(min_free_megabytes=1 << 40), image())
    assert caught.value.disk_full
