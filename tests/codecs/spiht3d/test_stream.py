import itertools

import numpy as np
import pytest

import slicecodecs
from slicecodecs import StreamError
from slicecodecs.head import head_length
from slicecodecs.layout import Layout
from slicecodecs.spiht3d.codec import Spiht3d, Spiht3dOptions
from tests.codecs.spiht3d import plain
from tests.codecs.volumes import phantom, white_noise


def coded(block, max_error=0, **options):
    layout = Layout((len(block),), *block.shape[1:], int(block.max()), max_error)
    model = Spiht3d.fit(block, layout, Spiht3dOptions(**options))
    codec = Spiht3d(model, layout)
    (box,) = layout.boxes(codec.group_slices)
    return model, codec, box, codec.encode(block, box)


@pytest.mark.parametrize(
    ("shape", "name", "group_slices", "max_error"),
    [
        ((8, 1, 16, 16), "S+P", 8, 0),
        ((16, 1, 9, 19), "I(4,2)", 16, 0),
        ((11, 1, 17, 5), "I(2+2,2)", 16, 2),
        ((3, 3, 7, 10), "I(2,2)", 8, 0),
        ((1, 1, 35, 21), "S+P", 8, 1),
        ((5, 1, 1, 41), "I(4,2)", 8, 0),
    ],
)
def test_the_plain_decoder_agrees_on_whole_groups_and_on_prefixes(shape, name, group_slices, max_error):
    block = phantom(shape, np.uint16)
    model, codec, box, data = coded(block, max_error, filter=name, group_slices=group_slices)
    whole = plain.decode_group(model, data, shape, max_error, block.max())
    assert np.abs(whole - block).max() == max_error
    np.testing.assert_array_equal(codec.decode(data, box), whole)
    for prefix in (data[:30], data[: len(data) // 3]):
        expected = plain.decode_group(model, prefix, shape, max_error, block.max())
        np.testing.assert_array_equal(codec.preview(prefix, box), expected)


@pytest.mark.parametrize(("name", "group_slices"), list(itertools.product(plain.FILTERS, (8, 16))))
def test_the_error_falls_as_the_prefix_grows(name, group_slices):
    volume = phantom((20, 48, 56))
    data = slicecodecs.encode(volume, "spiht3d", filter=name, group_slices=group_slices)
    start = head_length(data)
    lengths = [start + int((len(data) - start) * share) for share in (0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1)]
    errors = [np.mean((slicecodecs.decode_prefix(data[:length]) - volume.astype(float)) ** 2) for length in lengths]
    assert all(shorter > longer for shorter, longer in itertools.pairwise(errors))
    assert errors[4] < volume.var() / 100
    assert errors[-1] == 0


def test_a_group_can_be_cut_at_every_byte():
    block = phantom((4, 1, 8, 9), np.uint16)
    _, codec, box, data = coded(block)
    previews = [codec.preview(data[:length], box) for length in range(len(data) + 1)]
    assert all(preview.shape == block.shape and preview.max() <= block.max() for preview in previews)
    np.testing.assert_array_equal(previews[-1], block)


def test_plain_decoding_refuses_a_cut_group():
    _, codec, box, data = coded(phantom((4, 1, 8, 9), np.uint16))
    for length in (0, 1, len(data) // 2, len(data) - 1):
        with pytest.raises(StreamError):
            codec.decode(data[:length], box)


def test_random_bytes_preview_within_range_at_any_number_of_bit_planes():
    block = phantom((13, 2, 11, 18), np.uint16)
    _, codec, box, _ = coded(block, group_slices=16)
    for bit_planes in range(31):
        for rest in (white_noise(20_000, np.uint8, bit_planes).tobytes(), bytes(20_000), b"\xff" * 20_000):
            assert codec.preview(bytes([bit_planes]) + rest, box).max() <= block.max()
    with pytest.raises(StreamError, match="31 bit planes"):
        codec.preview(bytes([31]), box)


def test_like_slices_cost_less_together_than_apart():
    volume = np.repeat(phantom((1, 64, 64), noise=10), 8, axis=0)
    assert len(slicecodecs.encode(volume, "spiht3d")) < 0.5 * len(slicecodecs.encode(volume, "spiht3d", runs=[1] * 8))


@pytest.mark.parametrize(("side", "expected"), [(1024, 16), (1025, 8)])
def test_large_slices_go_in_groups_of_8(side, expected):
    layout = Layout((16,), 1, side, side, 255, 0)
    model = Spiht3d.fit(np.zeros(layout.shape, np.uint16), layout, Spiht3dOptions(group_slices=16))
    assert Spiht3d(model, layout).group_slices == expected
