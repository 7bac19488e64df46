"""Images that arrive compressed are stored as samples and recipes, and leave as the bytes that came."""

import struct

import imagecodecs
import numpy as np
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate, encapsulate_extended, generate_frames

from slicevault.archive.errors import DamageError
from slicevault.archive.jobs import runner
from slicevault.archive.packing import build_pack, compressed_frames
from slicevault.archive.retrieval import outgoing
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.catalog import jobs, tables
from slicevault.dicom.pixels import frames as frames_module
from slicevault.storage.pack import rebuilt_frames
from slicevault.storage.pack.slabs import PixelSource
from tests.codecs.recode.plain_jpeg import lossless_jpeg
from tests.codecs.volumes import phantom, white_noise
from tests.support.archives import (
    assert_a_rebuild_changes_no_answer,
    assert_holds_exactly,
    due_jobs,
    fetch,
    lookup,
    pack_all,
    remove,
    rows,
    store,
)
from tests.support.compressed import (
    LOSSLESS_ENCODERS,
    RECOMPRESSED,
    colour_phantom,
    compressed,
    compressed_series,
    set_fragments,
)
from tests.support.objects import file_bytes, parse

VOLUME = phantom((12, 64, 72))
QUICK = {"codec": "smar"}


@pytest.fixture
def archive(open_archive):
    return open_archive(rules=[QUICK])


def packed(archive, *datasets):
    """Returns why each is not recompressed."""
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    reasons = {row.sop_instance_uid: row.kept_reason for row in rows(archive, tables.instances)}
    assert all(lookup(archive, each.SOPInstanceUID).member is not None for each in datasets)
    assert [fetch(archive, each.SOPInstanceUID) for each in datasets] == list(map(file_bytes, datasets))
    archive.cache.discard_where(lambda _: True)
    return [reasons[each.SOPInstanceUID] for each in datasets]


def as_native(archive, dataset):
    return b"".join(outgoing.file_in(archive, lookup(archive, dataset.SOPInstanceUID), uid.ExplicitVRLittleEndian))


def frame_of(archive, dataset, index, as_received):
    contents = Contents(archive, lookup(archive, dataset.SOPInstanceUID))
    return b"".join(b"".join(each) for each in contents.frame_bytes(contents.frames, [index], as_received))


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or real(*given, **named))
    return calls


@pytest.mark.parametrize("syntaxes", [*([each] for each in RECOMPRESSED), [None, *RECOMPRESSED]])
def test_a_series_makes_one_set_with_the_stream_that_it_would_have_if_native(open_archive, syntaxes):
    streams = []
    for name, each in (("native", [None]), ("compressed", syntaxes)):
        archive, datasets = open_archive(name, rules=[QUICK]), compressed_series(VOLUME, each)
        assert packed(archive, *reversed(datasets)) == [None] * len(datasets)
        [own] = rows(archive, tables.sets)
        assert len(archive.pack(own.pack_key).index.streams) == 1
        streams.append(archive.pack(own.pack_key).pixels(2).decoder.head.to_bytes())
    assert streams[0] == streams[1]


def test_repeated_positions_are_ordered_as_native_ones_are(open_archive):
    volume, orders = np.stack([white_noise((32, 32), np.uint8, n % 3) + n // 3 for n in range(12)]), []
    for name, syntax in (("native", None), ("compressed", uid.JPEGLosslessSV1)):
        archive, datasets = open_archive(name, rules=[QUICK]), compressed_series(volume, [syntax])
        for number, dataset in enumerate(datasets):
            dataset.ImagePositionPatient = [0, 0, number % 3]
        packed(archive, *datasets)
        orders.append([lookup(archive, each.SOPInstanceUID).member for each in datasets])
    assert orders[0] == orders[1] != list(range(12))


@pytest.mark.parametrize("syntax", RECOMPRESSED)
@pytest.mark.parametrize(
    "frames", [VOLUME[:3], phantom((3, 64, 72), np.uint8), colour_phantom(3)], ids=["signed", "8-bit", "colour"]
)
def test_native_pixels_come_from_the_codec_and_are_what_they_were_before_packing(archive, monkeypatch, syntax, frames):
    store(archive, dataset := compressed(frames, syntax, fragments=2 - (syntax == uid.RLELossless), table=False))
    before = as_native(archive, dataset)
    assert packed(archive, dataset) == [None]
    joins, decodes = (
        counted(monkeypatch, rebuilt_frames, "join_frame"),
        counted(monkeypatch, frames_module, "decompress"),
    )
    assert as_native(archive, dataset) == before
    assert (joins, decodes) == ([], [])
    np.testing.assert_array_equal(parse(before).pixel_array, frames)


def test_a_colour_transform_is_undone_in_the_header_too(archive):
    def encode(frame):
        return imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True, mct=True)

    dataset = compressed(colour_phantom(), uid.JPEG2000Lossless, encode, PhotometricInterpretation="YBR_RCT")
    assert packed(archive, dataset) == [None]
    assert parse(as_native(archive, dataset)).PhotometricInterpretation == "RGB"


@pytest.mark.parametrize("as_received", [False, True])
def test_one_frame_costs_one_group(open_archive, monkeypatch, as_received):
    archive, volume = open_archive(rules=[{"effort": "fast"}]), phantom((40, 64, 72))
    dataset = compressed(volume, uid.JPEGLSLossless, fragments=3, table=False)
    assert packed(archive, dataset) == [None]
    groups, joins = counted(monkeypatch, PixelSource, "_decode"), counted(monkeypatch, rebuilt_frames, "join_frame")
    expected = (
        list(generate_frames(dataset.PixelData, number_of_frames=40))[21] if as_received else volume[21].tobytes()
    )
    assert frame_of(archive, dataset, 21, as_received) == expected
    assert (len(groups), len(joins)) == (1, as_received)


def items(*values):
    return b"".join(struct.pack("<HHI", 0xFFFE, 0xE000, len(value)) + value for value in values)


def even(frame):
    return bytes(frame) + bytes(len(frame) % 2)


@pytest.mark.parametrize("kind", ["basic", "extended", "wrong table", "uneven cuts", "trailing"])
def test_offset_tables_fragments_and_what_follows_them(archive, kind):
    dataset = compressed(VOLUME[:4], uid.JPEGLSLossless)
    frames = [even(LOSSLESS_ENCODERS[uid.JPEGLSLossless](each)) for each in VOLUME[:4]]
    if kind == "extended":
        value, dataset.ExtendedOffsetTable, dataset.ExtendedOffsetTableLengths = encapsulate_extended(frames)
        set_fragments(dataset, value)
    elif kind == "wrong table":
        set_fragments(dataset, items(struct.pack("<4I", 0, 10, 20, 30), *frames))
    elif kind == "uneven cuts":
        set_fragments(
            dataset, items(b"", *(cut for each in frames for cut in (each[:10], b"", each[10:-2], each[-2:])))
        )
    elif kind == "trailing":
        set_fragments(dataset, encapsulate([each + b"\0\0left over" for each in frames], 2))
        dataset.DataSetTrailingPadding = bytes(30)
    assert packed(archive, dataset) == [None]
    assert frame_of(archive, dataset, 2, as_received=False) == VOLUME[2].tobytes()


def with_frames(streams, syntax=uid.JPEGLosslessSV1):
    dataset = compressed(VOLUME[: len(streams)], syntax)
    set_fragments(dataset, encapsulate(list(map(bytes, streams))))
    return dataset


def test_a_frame_that_does_not_rebuild_stays_as_bytes_among_those_that_do(archive):
    streams = [LOSSLESS_ENCODERS[uid.JPEGLosslessSV1](each) for each in VOLUME[:5]]
    streams[1] = streams[1][:40]
    streams[3] = imagecodecs.jpegls_encode(VOLUME[3].view(np.uint16), level=2)
    [reason] = packed(archive, dataset := with_frames(streams))
    assert reason.startswith("2 of 5 frames: ")
    assert "near-lossless" in reason
    assert frame_of(archive, dataset, 4, as_received=False) == VOLUME[4].tobytes()


def test_an_error_in_our_encoder_does_not_fail_the_set(archive, monkeypatch):
    monkeypatch.setattr(compressed_frames, "split_frame", lambda *_, **__: 1 / 0)
    assert packed(archive, compressed(VOLUME[:1], uid.RLELossless)) == [
        "Recompressing it failed with ZeroDivisionError."
    ]


def test_a_set_that_keeps_killing_its_worker_is_packed_without_recompression(archive):
    store(archive, dataset := compressed(VOLUME[:2], uid.JPEG2000Lossless))
    [job_id] = due_jobs(archive)
    for _ in range(jobs.ATTEMPTS_BEFORE_FAILED):
        with archive.catalog.write() as connection:
            jobs.claim(connection, job_id)
            connection.execute(tables.jobs.update().values(due_at=0))
            jobs.reclaim(connection)
            connection.execute(tables.jobs.update().values(due_at=0))
    assert "stopped again and again" in packed(archive, dataset)[0]


def test_frames_that_are_not_smaller_as_samples_stay_and_the_pack_does_not_grow(open_archive):
    def truncated(frame):
        return imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True, level=45)

    loop = [imagecodecs.jpeg8_encode(phantom((200, 200), np.uint8))] * 6
    loop = [each[:-40] + bytes([n]) + each[-39:] for n, each in enumerate(loop)]
    still = compressed(phantom((6, 200, 200), np.uint8), uid.JPEGBaseline8Bit, lambda _: loop.pop())
    datasets, sizes = [compressed(VOLUME, uid.JPEG2000, truncated), still], []
    for name, recompress in (("off", False), ("on", True)):
        archive = open_archive(name, rules=[QUICK | {"recompress": recompress}])
        reasons = packed(archive, *datasets)
        assert all(("smaller" if recompress else "turned off") in reason for reason in reasons)
        sizes.append([row.stored_bytes for row in rows(archive, tables.sets)])
    assert sizes[0] == sizes[1]


def test_baseline_jpeg_is_transcoded(archive):
    frames = np.stack([phantom((3, 200, 200), np.uint8, seed) for seed in range(3)], -1)
    dataset = compressed(
        frames, uid.JPEGBaseline8Bit, imagecodecs.jpeg8_encode, PhotometricInterpretation="YBR_FULL_422"
    )
    store(archive, dataset)
    before = as_native(archive, dataset)
    assert packed(archive, dataset) == [None]
    assert as_native(archive, dataset) == before
    assert rows(archive, tables.sets)[0].stored_bytes < 0.95 * len(file_bytes(dataset))
    assert_a_rebuild_changes_no_answer(archive)
    assert rows(archive, tables.sets)[0].codec == "jpeg-xl"


def quirky():
    """Its encoder writes bits after category 16, so decoders misread it."""
    pixels = phantom((1, 64, 72), np.uint16)
    pixels[0, 9, 9] = pixels[0, 9, 8] + 0x8000
    pixels[0, 9, 10] = pixels[0, 9, 8]
    return compressed(pixels, uid.JPEGLosslessSV1, lambda each: lossless_jpeg(each[..., None], 16, bits_for_16=True))


def test_samples_that_a_decoder_would_not_give_are_not_given_out(archive):
    store(archive, dataset := quirky())
    before = as_native(archive, dataset)
    assert packed(archive, dataset) == [None]
    assert as_native(archive, dataset) == before


def test_a_frame_that_is_rebuilt_wrongly_is_never_given_out(archive, monkeypatch):
    packed(archive, dataset := compressed(VOLUME[:3], uid.RLELossless))
    real = rebuilt_frames.join_frame
    monkeypatch.setattr(rebuilt_frames, "join_frame", lambda *given, **named: real(*given, **named)[:-1] + b"\x55")
    with pytest.raises(DamageError, match="rebuilt"):
        frame_of(archive, dataset, 1, as_received=True)


def test_the_original_stays_if_its_pack_does_not_give_it_back(archive, monkeypatch):
    monkeypatch.setattr(rebuilt_frames, "join_frame", lambda *_, **__: b"other")
    store(archive, dataset := compressed(VOLUME[:3], uid.RLELossless))
    runner.run_job(archive, *due_jobs(archive))
    assert lookup(archive, dataset.SOPInstanceUID).member is None
    assert fetch(archive, dataset.SOPInstanceUID) == file_bytes(dataset)


def test_objects_are_cut_between_streams_and_are_packed_again_after_a_deletion(archive, monkeypatch):
    monkeypatch.setattr(build_pack, "MOST_STREAM_BYTES", 5 * VOLUME[0].nbytes)
    datasets = compressed_series(VOLUME[:7], [uid.RLELossless, None])
    shared = {key: datasets[0].get(key) for key in ("StudyInstanceUID", "SeriesInstanceUID")}
    datasets.append(compressed(VOLUME, uid.JPEG2000Lossless, **shared))
    assert packed(archive, *datasets) == [None] * 8
    remove(archive, datasets.pop(2))
    pack_all(archive)
    assert_holds_exactly(archive, datasets)
    assert len(archive.pack(rows(archive, tables.sets)[0].pack_key).index.streams) >= 4
    assert_a_rebuild_changes_no_answer(archive)


def test_a_blank_frame_of_great_size_is_not_decoded(archive, monkeypatch):
    decodes = counted(monkeypatch, compressed_frames, "decompress")
    assert "smaller" in packed(archive, compressed(np.zeros((2, 2000, 2000), np.uint8), uid.JPEGLSLossless))[0]
    assert decodes == []


def test_a_near_lossless_rule_leaves_compressed_images_alone(open_archive):
    archive = open_archive(rules=[QUICK | {"max_error": 2}])
    packed(archive, *compressed_series(VOLUME[:4], RECOMPRESSED))
    assert all("lossy_if_compressed" in row.lossless_reason for row in rows(archive, tables.instances))


def test_with_its_own_key_it_changes_those_that_are_known_to_decode_rightly(open_archive):
    archive = open_archive(rules=[QUICK | {"max_error": 2, "lossy_if_compressed": True}])
    datasets = compressed_series(VOLUME[:5], [None, *RECOMPRESSED])
    for dataset in datasets:
        store(archive, dataset)
    packed(archive, quirky())
    for dataset, pixels in zip(datasets, VOLUME, strict=False):
        derived = parse(fetch(archive, dataset.SOPInstanceUID))
        assert (derived.LossyImageCompression, derived.file_meta.TransferSyntaxUID) == (
            "01",
            uid.ExplicitVRLittleEndian,
        )
        assert derived.SOPInstanceUID != dataset.SOPInstanceUID
        assert 0 < abs(derived.pixel_array - pixels).max() <= 2
        assert store(archive, dataset).outcome.value == "duplicate"
    assert rows(archive, tables.garbage) == []
