import time

import numpy as np
import pytest
from pydicom import uid
from pydicom.dataset import Dataset

from slicevault.archive.ingest.upload import Outcome
from slicevault.archive.jobs import runner
from slicevault.archive.jobs.sweep import sweep
from slicevault.catalog import tables
from tests.codecs.contract import peak_error
from tests.codecs.volumes import phantom, white_noise
from tests.support.archives import fetch, lookup, pack_all, rows, store, stored_objects
from tests.support.objects import file_bytes, image, instance, parse, reference_to, series

NEAR = [{"match": {"Modality": "*"}, "max_error": 2}]


def through(archive, *datasets):
    """What the first one's UID leads to once all are packed."""
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    assert not any(row.error for row in rows(archive, tables.sets))
    return fetch(archive, datasets[0].SOPInstanceUID)


def test_the_first_matching_rule_chooses_the_codec(open_archive):
    rules = [
        {"match": {"modality": "mr", "SeriesDescription": "t1*"}, "codec": "DPCM"},
        {"match": {"ImageType": ["LOCALIZER", "SCOUT"]}, "codec": "hint"},
        {"match": {"Modality": "M?"}, "codec": "smar"},
    ]
    through(
        archive := open_archive(rules=rules),
        image(Modality="MR", SeriesDescription="T1 [axial]"),
        image(Modality="MR", ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]),
        image(Modality="MR"),
        image(),
    )
    assert [row.codec for row in rows(archive, tables.sets)] == ["dpcm", "hint", "smar", "setnet"]


def test_the_catalog_records_what_auto_tried(open_archive):
    through(archive := open_archive(rules=[{"codec": "auto"}]), *series())
    (row,) = rows(archive, tables.sets)
    assert row.codec == min(row.trials, key=lambda trial: trial["estimated_bytes"])["codec"]


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian])
def test_a_near_lossless_image_is_a_new_derived_instance(open_archive, syntax):
    source = image(syntax=syntax, SourceImageSequence=[reference_to("1.2.3")], DerivationDescription="Smoothed")
    source["SourceImageSequence"].is_undefined_length = syntax.is_implicit_VR
    source.add_new("LargestImagePixelValue", "SS", 600)
    result = parse(through(open_archive(rules=NEAR), source))

    assert result.SOPInstanceUID == result.file_meta.MediaStorageSOPInstanceUID != source.SOPInstanceUID
    assert list(result.ImageType) == ["DERIVED", "PRIMARY", "AXIAL"]
    assert (result.LossyImageCompression, result.LossyImageCompressionMethod) == ("01", "SLICEVAULT_NEAR")
    assert result.LossyImageCompressionRatio > 2
    assert [item.ReferencedSOPInstanceUID for item in result.SourceImageSequence] == ["1.2.3", source.SOPInstanceUID]
    assert result.DerivationDescription.startswith("Smoothed; Near-lossless")
    assert "LargestImagePixelValue" not in result
    assert (result.PatientName, result.SeriesInstanceUID) == (source.PatientName, source.SeriesInstanceUID)
    assert 0 < peak_error(result.pixel_array, parse(file_bytes(source)).pixel_array) <= 2


def test_the_bound_holds_across_zero_and_at_the_ends_of_bits_stored(open_archive):
    pixels = (
        (white_noise((64, 64), np.int8) // 40 + np.repeat([-2047, 0, 2046, 0], 16)).clip(-2048, 2047).astype(np.int16)
    )
    result = np.frombuffer(parse(through(open_archive(rules=NEAR), image(pixels, BitsStored=12))).PixelData, "<i2")
    assert 0 < peak_error(result, pixels.ravel()) <= 2
    assert -2048 <= result.min() < result.max() <= 2047


@pytest.mark.parametrize(("vr", "written"), [("SS", -700), ("US", 65536 - 700)])
def test_padding_stays_exact_and_nothing_else_becomes_padding(open_archive, vr, written):
    pixels = phantom((64, 64))
    pixels[:8] = -700
    source = image(pixels)
    source.add_new("PixelPaddingValue", vr, written)
    result = parse(through(open_archive(rules=NEAR), source)).pixel_array
    np.testing.assert_array_equal(result == -700, pixels == -700)
    assert 0 < peak_error(result, pixels) <= 2


def test_sending_the_original_or_the_derived_again_makes_no_second_copy(open_archive):
    derived = through(archive := open_archive(rules=NEAR), source := image())
    assert [store(archive, again).outcome for again in (source, derived)] == [Outcome.DUPLICATE] * 2
    assert (len(rows(archive, tables.instances)), len(stored_objects(archive))) == (1, 1)


@pytest.mark.parametrize(
    ("attributes", "reason"),
    [
        ({"Modality": "MG"}, "mammogram"),
        ({"SOPClassUID": uid.BreastTomosynthesisImageStorage}, "mammogram"),
        ({"PhotometricInterpretation": "PALETTE COLOR"}, "palette"),
        ({"SOPClassUID": uid.SegmentationStorage}, "segmentation"),
        ({"Modality": "RTDOSE"}, "dose grid"),
        ({"LossyImageCompression": "01"}, "lossy already"),
        ({"BitsAllocated": 8, "BitsStored": 8}, "malformed"),
        ({"BitsStored": 8}, "outside Bits Stored"),
        ({"SharedFunctionalGroupsSequence": [Dataset()]}, "enhanced"),
        ({"DigitalSignaturesSequence": [Dataset()]}, "signed"),
    ],
)
def test_what_must_stay_lossless_does_and_shows_why(open_archive, attributes, reason):
    assert through(archive := open_archive(rules=NEAR), source := image(**attributes)) == file_bytes(source)
    assert reason in rows(archive, tables.instances)[0].lossless_reason


def test_big_endian_words_in_a_vr_of_bytes_stay_lossless(open_archive):
    source = image(syntax=uid.ExplicitVRBigEndian)
    source["PixelData"].VR = "OB"
    assert through(open_archive(rules=NEAR), source) == file_bytes(source)


def test_only_the_referenced_image_of_a_series_stays_lossless(open_archive):
    archive, images = open_archive(rules=NEAR), series()
    report = instance(ReferencedImageSequence=[reference_to(images[0].SOPInstanceUID)])
    assert through(archive, *images, report) == file_bytes(images[0])
    assert [bool(lookup(archive, each.SOPInstanceUID).source_uid) for each in images] == [False] + [True] * 9
    assert "references it" in rows(archive, tables.instances)[0].lossless_reason


@pytest.mark.parametrize("rule_kept", [True, False])
def test_after_days_waits_and_then_follows_the_rules_of_that_day(open_archive, monkeypatch, rule_kept):
    rules = [{"max_error": 2, "after_days": 30}]
    assert through(open_archive(rules=rules), source := image()) == file_bytes(source)
    later, now = open_archive(rules=rules if rule_kept else []), time.time
    monkeypatch.setattr(time, "time", lambda: now() + 31 * 86400)
    sweep(later, lambda job_id: runner.run_job(later, job_id))
    assert [row.state for row in rows(later, tables.jobs)] == ["done"]
    assert (fetch(later, source.SOPInstanceUID) != file_bytes(source)) == rule_kept


@pytest.mark.parametrize(("pool", "packs"), [(True, 1), (False, 8)])
def test_a_pooling_rule_packs_small_series_together_and_records_their_clusters(open_archive, pool, packs):
    anatomy = [white_noise((64, 64), np.uint8, seed).astype(np.int16) * 8 for seed in range(2)]
    images = [image(anatomy[n % 2] + white_noise((64, 64), np.int8, 10 + n) // 64, Modality="CR") for n in range(8)]
    through(archive := open_archive(rules=[{"codec": "src-centroid", "pool": pool}]), *images)
    assert len(stored_objects(archive)) == packs
    assert [fetch(archive, each.SOPInstanceUID) for each in images] == list(map(file_bytes, images))
    if pool:
        clusters = [row.cluster for row in rows(archive, tables.instances)]
        assert clusters == clusters[:2] * 4
        assert clusters[0] != clusters[1]
