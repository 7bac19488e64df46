import pytest

from slicevault.archive.maintenance.counting import fold_counters, recount
from slicevault.archive.maintenance.verify import verify_all
from slicevault.archive.retrieval import search
from slicevault.catalog import counters, tables
from tests.codecs.volumes import phantom
from tests.support.archives import pack_all, remove, rows, silently, store, stored_objects
from tests.support.objects import file_bytes, instance, rejection_note, series


@pytest.fixture
def datasets(archive):
    images, report = series(phantom((4, 8, 8))), instance()
    for dataset in (*images, report, note := rejection_note(images[:2])):
        store(archive, dataset)
    pack_all(archive)
    remove(archive, images[0], report)
    pack_all(archive)
    store(archive, fresh := instance())
    return [*images[1:], note, fresh]


def test_they_follow_every_change_and_folding_changes_no_sum(archive, datasets, monkeypatch):
    stats, before = search.stats(archive), len(rows(archive, tables.counters))
    assert (stats.studies, stats.series, stats.sets, stats.instances, stats.rejected_instances) == (2, 3, 3, 5, 1)
    assert stats.original_bytes == sum(len(file_bytes(each)) for each in datasets)
    assert stats.stored_bytes == sum(stored_objects(archive).values())
    monkeypatch.setattr(counters, "_FOLD_ABOVE", 0)
    fold_counters(archive)
    assert len(rows(archive, tables.counters)) == 6 < before
    assert (search.stats(archive), recount(archive)) == (stats, [])


def test_verify_names_those_that_are_wrong_and_puts_them_right(archive, datasets):
    stats = search.stats(archive)
    with archive.catalog.write() as connection:
        connection.execute(tables.counters.delete().filter_by(name="studies"))
        counters.add(connection, {counters.Key("packs", "MR", "setnet"): counters.Sums(1, 2, 3, 4)})
    assert search.stats(archive) != stats
    assert verify_all(archive, silently).notes == [
        "The catalog's counters were wrong, and have been put right: packs, studies."
    ]
    assert search.stats(archive) == stats
