import contextlib
import copy
import random
from unittest import mock

import pytest
from pydicom import Dataset

from slicevault.archive.corrections import edits
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.maintenance import plain_objects, relisting
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.retrieval import search
from slicevault.catalog import bulk_listing, counters, sets, tables
from tests.codecs.volumes import phantom
from tests.support.archives import (
    ADMIN,
    answers,
    assert_holds_exactly,
    key_of,
    lookup,
    pack_all,
    put,
    remove,
    rows,
    silently,
    snapshot,
    store,
)
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.objects import image, reference_to, rejection_note

RULES = [{"match": {"Modality": "MR"}, "codec": "dpcm", "max_error": 2}, {"codec": "dpcm"}]
PIXELS = phantom((8, 8))


def random_image(rng):
    study, requests = f"1.{rng.randrange(6)}", [Dataset() for _ in range(rng.choice([0, 0, 1, 2]))]
    for item in requests:
        item.RequestedProcedureID = rng.choice("AB")
    return image(
        PIXELS,
        StudyInstanceUID=study,
        SeriesInstanceUID=f"{study}.{rng.randrange(2)}",
        PatientID=rng.choice(["", study, study, study, "other"]),
        Modality=rng.choice(["CT", "CT", "CT", "MR"]),
        StudyDescription=rng.choice(["", "one", "two"]),
        SeriesDescription=rng.choice(["", "one", "two"]),
        RequestAttributesSequence=requests,
        ReferencedImageSequence=[reference_to(f"2.{n}") for n in range(rng.randrange(3))],
    )


def live_a_while(archive, other, rng):
    """Storage ends with much that was replaced or deleted, and with another archive's packs."""
    sent, kept = [], {}
    for step in range(70):
        action = rng.choices(["send", "rival", "note", "delete", "correct", "foreign"], [30, 2, 1, 1, 1, 3])[0]
        earlier = rng.choice(sent) if sent else None
        if action == "send" or not earlier:
            store(archive, dataset := random_image(rng))
            sent.append(dataset)
        elif action == "rival":
            (rival := copy.deepcopy(earlier)).ImageComments = str(step)
            store(rng.choice([archive, other]), rival)
        elif action == "foreign":
            store(other, rng.choice([earlier, random_image(rng), random_image(rng)]))
        elif action == "note":
            store(archive, rejection_note([earlier]))
        else:
            with contextlib.suppress(NotFoundError, StateError):
                if action == "delete":
                    remove(archive, earlier)
                else:
                    edits.correct_study(archive, ADMIN, "1.0", {"AccessionNumber": f"A{step}"})
        if step in (20, 40):
            kept |= {key: content for key, content in snapshot(archive).items() if rng.random() < 0.2}
            pack_all(archive)
    pack_all(other)
    for key, content in (kept | {k: v for k, v in snapshot(other).items() if k.startswith("packs/")}).items():
        put(archive, key, content)


def rows_without_ids(archive):
    """Each id gives way to what it stands for."""
    studies = {row.id: row.study_instance_uid for row in rows(archive, tables.studies)}
    series = {row.id: (studies[row.study], row.series_instance_uid) for row in rows(archive, tables.series)}
    listed = rows(archive, tables.instances)
    uids = {row.id: row.sop_instance_uid for row in listed}
    members = {row.set_id: sorted(each.sha256 for each in listed if each.set_id == row.set_id) for row in listed}
    digests = {row.id: row.digest for row in rows(archive, tables.descriptions)}
    names = {
        "study": studies,
        "series": series,
        "set_id": members,
        "description": digests,
        "instance": uids,
        "note": uids,
    }

    def plain(row):
        values = {name: names[name][v] if name in names else v for name, v in row._asdict().items() if name != "id"}
        for name in {"like_key", "open_key"} & {name for name in values if values[name]}:
            values[name] = series.get(int(values[name].split()[0])), values[name].partition(" ")[2]
        if "last_arrival" in values and not values["pack_key"]:
            del values["last_arrival"]
        return str(values)

    compared = (
        "studies",
        "series",
        "requests",
        "descriptions",
        "sets",
        "instances",
        "instance_references",
        "rejections",
    )
    found = {name: sorted(map(plain, rows(archive, tables.metadata.tables[name]))) for name in compared}
    return found, sorted((row.kind, members[row.set_id]) for row in rows(archive, tables.jobs))


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))])
def test_the_bulk_path_gives_the_rows_and_answers_of_the_general_one(open_archive, monkeypatch, seed):
    archive, rng = open_archive(rules=RULES), random.Random(seed)
    live_a_while(archive, open_archive("other", rules=RULES), rng)
    monkeypatch.setattr(relisting, "BATCH_FILES", [7, 2000, 1][seed % 3])
    monkeypatch.setattr(sets, "MOST_INSTANCES", 2)
    monkeypatch.setattr("slicevault.archive.ingest.duplicates.ORPHAN_SECONDS", 0)
    monkeypatch.setattr("slicevault.archive.maintenance.rebuild_catalog.collect_garbage", silently)
    objects, catalog = snapshot(archive), copy_of_catalog(archive)

    with mock.patch.object(plain_objects, "_read_if_plain", return_value=None):
        general = rebuild_catalog(archive, silently), rows_without_ids(archive), answers(archive)
    for key in snapshot(archive).keys() - objects.keys():
        archive.store.remove(key)
    restore_catalog(archive, catalog)
    with mock.patch.object(bulk_listing, "_add", wraps=bulk_listing._add) as in_bulk:
        assert (rebuild_catalog(archive, silently), rows_without_ids(archive), answers(archive)) == general
    assert {bool(each.pack) for call in in_bulk.call_args_list for each in call.args[1]} == {False, True}
    with archive.catalog.read() as connection:
        assert counters.errors(connection) == {}


@pytest.fixture
def cut_short(open_archive, monkeypatch):
    """Five packs, and a rebuild that was stopped after three."""
    archive, datasets = open_archive(rules=RULES), [image(PIXELS) for _ in range(5)]
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    datasets.sort(key=lambda each: key_of(archive, each))
    monkeypatch.setattr(relisting, "BATCH_FILES", 1)

    def stop(done, total):
        assert total == 5
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rebuild_catalog(archive, stop)
    return archive, datasets


def test_a_rebuild_that_was_cut_short_reads_only_what_is_left(cut_short):
    (archive, datasets), seen = cut_short, []
    with mock.patch.object(plain_objects, "_read", wraps=plain_objects._read) as read:
        assert rebuild_catalog(archive, lambda *each: seen.append(each)).problems == []
    assert (read.call_count, seen[0], seen[-1]) == (2, (3, 5), (5, 5))
    assert_holds_exactly(archive, datasets)


def test_a_rebuild_starts_over_if_what_it_had_listed_has_gone(cut_short):
    archive, datasets = cut_short
    archive.store.remove(key_of(archive, datasets[0]))
    assert rebuild_catalog(archive, silently).problems == ["The catalog listed 5 instances, and storage has 4."]
    assert lookup(archive, datasets[0].SOPInstanceUID) is None


def test_a_half_rebuilt_catalog_that_is_put_back_later_is_rebuilt_from_the_start(cut_short):
    archive, datasets = cut_short
    half = copy_of_catalog(archive)
    rebuild_catalog(archive, silently)
    restore_catalog(archive, half)
    with mock.patch.object(plain_objects, "_read", wraps=plain_objects._read) as read:
        rebuild_catalog(archive, silently)
    assert (read.call_count, search.stats(archive).instances) == (5, len(datasets))
