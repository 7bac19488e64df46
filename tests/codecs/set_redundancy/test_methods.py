import numpy as np
import pytest

import slicecodecs
from slicecodecs import StreamError
from slicecodecs.decoder import Decoder
from slicecodecs.encoder import encode_parts
from slicecodecs.layout import Layout
from slicecodecs.registry import codec_class
from slicecodecs.set_redundancy import codec as src_codec
from tests.codecs.set_redundancy import plain
from tests.codecs.set_redundancy.scenes import blobs, codec_of, kinds_of
from tests.codecs.volumes import jumps, phantom

METHODS = [
    ("src-mmd", {}),
    ("src-mmp", {"variant": 1}),
    ("src-mmp", {"variant": 2}),
    ("src-mmp", {"variant": 3}),
    ("src-centroid", {}),
    ("src-centroid", {"difference_from_average": True}),
]
CASES = {
    "two sets": (kinds_of([0, 1] * 4, (9, 11))[:, None], 0, {}),
    "outliers": (phantom((11, 1, 8, 9), np.uint16, noise=20), 0, {"robust": True}),
    "near-lossless colour": (phantom((10, 2, 6, 7), np.uint16, noise=20), 2, {"robust": True}),
    "full range": (jumps((10, 1, 6, 7), np.uint16), 0, {"robust": True}),
    "one image": (phantom((1, 1, 8, 9), np.uint16), 0, {}),
    "moved": (np.stack([blobs((24, 24), shift, -shift) for shift in (0, 2, 3.5)])[:, None], 1, {"register": True}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("codec_id", "options"), METHODS)
def test_the_plain_decoder_agrees(codec_id, options, case):
    volume, max_error, more = CASES[case]
    kind, layout = codec_class(codec_id), Layout((len(volume),), *volume.shape[1:], int(volume.max()), max_error)
    model = kind.fit(volume, layout, kind.Options(**options, **more))
    codec, boxes = kind(model, layout), list(layout.boxes(1))
    groups = [codec.encode(volume[box.index], box) for box in boxes]
    expected = plain.decode_slices(model, groups, volume.shape[1:], max_error, layout.peak)
    assert np.abs(expected - volume).max() == max_error
    np.testing.assert_array_equal(np.concatenate(list(map(codec.decode, groups, boxes))), expected)


def test_each_method_writes_its_own_stream():
    volume = phantom((6, 40, 40))
    assert len({encode_parts(volume, codec_id, 0, options).groups[0] for codec_id, options in METHODS}) == len(METHODS)


@pytest.mark.parametrize(("codec_id", "options"), METHODS)
def test_what_a_set_shares_is_stored_once(codec_id, options):
    volume = kinds_of([0] * 20, (40, 40))
    apart = sum(len(slicecodecs.encode(image, codec_id, **options)) for image in volume)
    assert len(slicecodecs.encode(volume, codec_id, **options)) < 0.5 * apart


def test_a_member_decodes_from_its_own_bytes_and_its_own_references(monkeypatch):
    volume = kinds_of([0, 1, 2] * 5)
    encoded, decoded_sets = encode_parts(volume, "src-mmp", 0, {}), []
    decode_references = src_codec.decode_references
    monkeypatch.setattr(src_codec, "decode_references", lambda *a: decoded_sets.append(a) or decode_references(*a))
    decoder = Decoder(encoded.head)
    for member in (13, 4):
        np.testing.assert_array_equal(decoder.decode_group(member, encoded.groups[member])[0, 0], volume[member])
    assert len(decoded_sets) == 1


@pytest.mark.parametrize(
    ("codec_id", "robust", "statistics"),
    [
        ("src-mmd", False, {"minimum": lambda v: v.min(0), "maximum": lambda v: v.max(0)}),
        (
            "src-mmp",
            True,
            {"robust minimum": lambda v: np.sort(v, 0)[2], "robust maximum": lambda v: np.sort(v, 0)[-3]},
        ),
        ("src-centroid", False, {"average": lambda v: np.floor(v.mean(0) + 0.5)}),
        ("src-centroid", True, {"median": lambda v: np.floor(np.median(v, 0) + 0.5)}),
    ],
)
def test_reference_images_are_the_statistics_of_their_set(codec_id, robust, statistics):
    volume = kinds_of([0, 1] * 20)
    codec = codec_of(slicecodecs.encode(volume, codec_id, robust=robust))
    images = codec.reference_images(1)
    assert list(images) == list(statistics)
    for name, statistic in statistics.items():
        np.testing.assert_array_equal(images[name][0], statistic(volume[1::2] - volume.min()))
    with pytest.raises(ValueError, match="no cluster 2"):
        codec.reference_images(2)


def test_reference_images_are_whole_where_slices_are_cut_into_tiles():
    volume = kinds_of([0] * 4, (3, 9000))
    images = codec_of(slicecodecs.encode(volume, "src-mmd")).reference_images(0)
    np.testing.assert_array_equal(images["maximum"][0], volume.max(0) - volume.min())


def test_a_robust_reference_ignores_outliers():
    volume = kinds_of([0] * 12, (40, 40))
    volume[np.random.default_rng(0).random(volume.shape) < 0.02] = 4000
    plain_size, robust_size = (len(slicecodecs.encode(volume, "src-centroid", robust=r)) for r in (False, True))
    assert robust_size < 0.9 * plain_size


def test_a_codec_refuses_the_model_of_another():
    head = encode_parts(kinds_of([0] * 4), "src-mmd", 0, {}).head
    with pytest.raises(StreamError, match="no method 0"):
        codec_class("src-centroid")(head.model, head.layout)
