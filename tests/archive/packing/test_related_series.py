"""Series that show the same places share a pack, and one is coded from another."""

import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

from slicevault.archive.import_export.pack_folders import pack_files, unpack_files
from slicevault.archive.jobs import runner
from slicevault.archive.packing import older_sets, pack_job, related_series
from slicevault.catalog import sets, tables
from slicevault.settings import Rule
from slicevault.storage.pack.slabs import PixelSource
from tests.archive.packing.test_recompression import counted
from tests.storage.plain import files_in
from tests.support.archives import (
    ADMIN,
    assert_a_rebuild_changes_no_answer,
    assert_holds_exactly,
    due_jobs,
    fetch,
    key_of,
    lookup,
    pack_all,
    remove,
    rows,
    ruin_group,
    silently,
    snapshot,
    store,
)
from tests.support.compressed import LOSSLESS_ENCODERS, set_fragments
from tests.support.objects import changed, file_bytes, new_uid, parse, write_files
from tests.support.scans import reconstructions, study_of

SOFT, MEDIUM, SHARP = reconstructions()
FAST = {"effort": "fast"}


@pytest.fixture
def archive(open_archive):
    return open_archive(rules=[FAST])


def send(archive, *batches):
    """Each is packed before the next arrives."""
    for batch in batches:
        for dataset in batch:
            store(archive, dataset)
        pack_all(archive)


def guided(archive, datasets):
    """Whether each is coded from another image."""
    found = []
    for dataset in datasets:
        instance = lookup(archive, dataset.SOPInstanceUID)
        pack = archive.pack(instance.object_key)
        found.append(any(pack.index.streams[source - 2].guide for source in pack.first_slices(instance.member)))
    return found


def stored_bytes(archive):
    return sum(row.stored_bytes for row in rows(archive, tables.sets))


@pytest.mark.parametrize("order", ["together", "soft first", "sharp first"])
def test_three_reconstructions_end_in_one_pack_however_they_arrive(open_archive, order):
    archive, apart = open_archive(rules=[FAST]), open_archive("apart", rules=[FAST])
    soft, medium, sharp = study = study_of(SOFT, MEDIUM, SHARP)
    send(archive, *{"together": [sharp + soft + medium], "soft first": study, "sharp first": study[::-1]}[order])
    send(apart, [changed(each, FrameOfReferenceUID=each.SeriesInstanceUID) for each in soft + medium + sharp])
    [own] = rows(archive, tables.sets)
    assert [set(guided(archive, each)) for each in study] == [{False}, {True}, {True}]
    assert own.stored_bytes < 0.75 * stored_bytes(apart)
    assert own.saved_by_guides == pytest.approx(stored_bytes(apart) - own.stored_bytes, rel=0.15)
    assert_holds_exactly(archive, soft + medium + sharp)
    assert_a_rebuild_changes_no_answer(archive)
    assert rows(archive, tables.sets)[0].saved_by_guides == own.saved_by_guides


def moved(datasets, by):
    return [
        changed(each, ImagePositionPatient=[a + b for a, b in zip(each.ImagePositionPatient, by, strict=True)])
        for each in datasets
    ]


@pytest.mark.parametrize(
    ("change", "is_related"),
    [
        (lambda sharp: moved(sharp, (0.05, 0, 0.04)), True),
        (lambda sharp: moved(sharp, (0.7, 0, 0)), False),
        (lambda sharp: moved(sharp, (0, 0, 1)), False),
        (lambda sharp: [changed(each, PixelSpacing=[0.71, 0.71]) for each in sharp], False),
        (lambda sharp: [changed(each, FrameOfReferenceUID="1.2") for each in sharp], False),
        (lambda sharp: [changed(each, StudyInstanceUID="1.2") for each in sharp], False),
        (
            lambda sharp: [
                changed(a, PixelData=b.tobytes()) for a, b in zip(sharp, reconstructions(seed=1)[2], strict=True)
            ],
            False,
        ),
    ],
)
def test_places_and_a_trial_decide(archive, change, is_related):
    soft, sharp = study_of(SOFT, SHARP)
    send(archive, soft, sharp := change(sharp))
    assert (len(rows(archive, tables.sets)), set(guided(archive, sharp))) == (2 - is_related, {is_related})


def test_a_partial_overlap_and_other_syntaxes(archive):
    soft, sharp = study_of(SOFT, SHARP)
    for datasets, volume, syntax in ((soft[::2], SOFT[::2], uid.JPEGLSLossless), (sharp, SHARP, uid.JPEG2000Lossless)):
        for dataset, pixels in zip(datasets, volume, strict=True):
            set_fragments(dataset, encapsulate([bytes(LOSSLESS_ENCODERS[syntax](pixels))]))
            dataset.file_meta.TransferSyntaxUID = syntax
    send(archive, soft[:9], sharp[2:])
    assert guided(archive, sharp[2:]) == [True] * 7 + [False] * 3
    assert_holds_exactly(archive, soft[:9] + sharp[2:])


def test_echoes_that_share_a_series(archive):
    first, second = study_of(SOFT, SHARP, SeriesInstanceUID=new_uid())
    send(archive, first + (second := [changed(each, EchoNumbers=2) for each in second]))
    assert all(guided(archive, second))
    assert_holds_exactly(archive, first + second)


def test_a_frame_costs_its_own_group_and_one_of_its_guide(archive, monkeypatch):
    soft, sharp = study_of(*reconstructions((20, 96, 96))[::2])
    send(archive, soft, sharp[3:])
    calls = counted(monkeypatch, PixelSource, "_decode")
    for dataset, groups in ((soft[9], 1), *((each, 2) for each in sharp[3::4])):
        archive.cache.discard_where(lambda _: True)
        calls.clear()
        assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)
        assert len(calls) == groups


@pytest.mark.parametrize("gone", [0, 1])
def test_deleting_either_leaves_the_other_whole_and_nothing_of_itself(open_archive, gone):
    archive, alone, study = open_archive(rules=[FAST]), open_archive("alone", rules=[FAST]), study_of(SOFT, SHARP)
    send(archive, *study)
    remove(archive, *study.pop(gone))
    assert [fetch(archive, each.SOPInstanceUID) for each in study[0]] == list(map(file_bytes, study[0]))
    pack_all(archive)
    send(alone, study[0])
    [pack] = (content for key, content in snapshot(archive).items() if key.startswith("packs/"))
    assert sorted(files_in(pack)) == sorted(map(file_bytes, study[0]))
    assert len(pack) == pytest.approx(stored_bytes(alone), abs=512)


def test_series_under_different_rules_keep_their_own_bounds(open_archive):
    archive = open_archive(rules=[{"match": {"SeriesNumber": "2"}, "max_error": 3, **FAST}, FAST])
    soft, sharp = study_of(SOFT, SHARP)
    send(archive, soft + sharp)
    assert [fetch(archive, each.SOPInstanceUID) for each in soft] == list(map(file_bytes, soft))
    assert abs(parse(fetch(archive, sharp[4].SOPInstanceUID)).pixel_array - SHARP[4]).max() == 3


def test_a_long_study_is_cut_along_its_axis(archive, monkeypatch):
    soft, sharp = study_of(*reconstructions((24, 96, 96))[::2])
    monkeypatch.setattr(related_series, "MOST_BYTES", 20 * len(file_bytes(soft[0])))
    monkeypatch.setattr(sets, "SMALL_BYTES", 0)
    send(archive, soft, sharp)
    assert [14 <= row.instance_count <= 18 for row in rows(archive, tables.sets)] == [True] * 3
    assert [key_of(archive, each) for each in soft] == [key_of(archive, each) for each in sharp]
    assert all(guided(archive, sharp))
    assert sum(row.original_bytes for row in rows(archive, tables.sets)) == sum(
        len(file_bytes(each)) for each in soft + sharp
    )
    assert_holds_exactly(archive, soft + sharp)


def test_a_damaged_partner_does_not_keep_a_set_from_being_packed(archive):
    soft, sharp = study_of(SOFT, SHARP)
    send(archive, soft)
    ruin_group(archive, key_of(archive, soft[0]), 1)
    send(archive, sharp)
    with archive.catalog.write() as connection:
        connection.execute(tables.jobs.update().where(tables.jobs.c.due_at.is_not(None)).values(due_at=0))
    pack_all(archive)
    assert guided(archive, sharp) == [False] * 12


def test_a_deletion_from_the_partner_meanwhile_is_not_undone(archive, monkeypatch):
    soft, sharp = study_of(SOFT, SHARP)
    send(archive, soft)
    for dataset in sharp:
        store(archive, dataset)
    with monkeypatch.context() as patch:
        patch.setattr(pack_job, "verify_pack", lambda *_: remove(archive, soft.pop()))
        runner.run_job(archive, *due_jobs(archive))
    pack_all(archive)
    assert_holds_exactly(archive, soft + sharp)
    assert sum(len(files_in(content)) for key, content in snapshot(archive).items() if key.startswith("packs/")) == 23


def test_repack_relates_older_sets(archive, monkeypatch):
    soft, sharp = study_of(SOFT, SHARP)
    with monkeypatch.context() as patch:
        patch.setattr(pack_job, "related_sets", lambda *_, **__: [])
        send(archive, soft, sharp)
    before = stored_bytes(archive)
    with archive.catalog.write() as connection:
        connection.execute(tables.sets.update().values(pack_version=None))
    older_sets.start(archive, ADMIN)
    for _ in range(2):
        older_sets.queue_next(archive)
        pack_all(archive)
    run = older_sets.state(archive)
    assert (run.is_running, run.sets_done, run.bytes_before, run.bytes_after) == (
        False,
        2,
        before,
        stored_bytes(archive),
    )
    assert all(guided(archive, sharp))


def test_the_pack_command_does_it_too(tmp_path):
    study = [*study_of(SOFT, SHARP), *study_of(MEDIUM)]
    paths = write_files(tmp_path / "in", [each for own in study for each in own])
    tally = pack_files(tmp_path / "in", tmp_path / "out", Rule(options=FAST), silently)
    assert (len(list((tmp_path / "out").iterdir())), "related series" in tally.notes[0]) == (2, True)
    assert unpack_files(tmp_path / "out", tmp_path / "back", silently).problems == []
    assert all((tmp_path / "back" / path.name).read_bytes() == path.read_bytes() for path in paths)
