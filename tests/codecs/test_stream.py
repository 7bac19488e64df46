import dataclasses
import itertools

import numpy as np
import pytest

import slicecodecs
from slicecodecs import OptionError, StreamError
from slicecodecs.auto import CANDIDATES
from slicecodecs.decoder import Decoder
from slicecodecs.encoder import encode_parts
from slicecodecs.head import head_length, parse_head
from slicecodecs.layout import MOST_TILE_SAMPLES, MOST_TILE_SIDE, Layout
from tests.codecs.contract import peak_error
from tests.codecs.volumes import DTYPES, phantom, white_noise


@pytest.fixture(scope="module")
def stream():
    return slicecodecs.encode(phantom((3, 20, 24)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 1), (7, 5), (3000, 1, 1), (9, 130, 130), (2, 9, 9, 3)])
def test_noise_comes_back_and_grows_by_no_more_than_a_header(shape, dtype):
    volume = white_noise(shape, dtype)
    data = slicecodecs.encode(volume)
    decoded = slicecodecs.decode(data)
    assert (decoded.shape, decoded.dtype) == (shape, dtype)
    np.testing.assert_array_equal(decoded, volume)
    assert len(data) <= volume.nbytes + 64


def test_strided_read_only_and_byte_swapped_arrays_are_taken_and_left_unchanged():
    volume = phantom((4, 30, 40))
    for view in (
        volume[::2, ::-1, 3:],
        np.asfortranarray(volume),
        volume.astype(">i2"),
        np.broadcast_to(volume[0], (3, 30, 40)),
    ):
        before = view.copy()
        np.testing.assert_array_equal(slicecodecs.decode(slicecodecs.encode(view)), before)
        np.testing.assert_array_equal(view, before)


def test_every_truncation_is_refused(stream):
    for length in range(len(stream)):
        with pytest.raises(StreamError):
            slicecodecs.decode(stream[:length])


def test_every_altered_byte_is_refused(stream):
    for at in range(len(stream)):
        with pytest.raises(StreamError):
            slicecodecs.decode(stream[:at] + bytes([stream[at] ^ 1 << at % 8]) + stream[at + 1 :])


def test_bytes_after_the_end_are_refused(stream):
    with pytest.raises(StreamError, match="1 bytes follow"):
        slicecodecs.decode(stream + b"\0")


def test_a_newer_version_is_named(stream):
    with pytest.raises(StreamError, match="format version 3"):
        slicecodecs.decode(stream[:4] + b"\3" + stream[5:])


def test_wrong_pixels_are_refused_even_when_the_bytes_pass_their_checksum(stream):
    head = parse_head(stream)
    groups = tuple(dataclasses.replace(group, levels_crc=group.levels_crc ^ 1) for group in head.groups)
    with pytest.raises(StreamError, match="pixels of group 0"):
        slicecodecs.decode(dataclasses.replace(head, groups=groups).to_bytes() + stream[head_length(stream) :])


@pytest.mark.parametrize("change", [{"rows": 2**32}, {"runs": (2**20,)}, {"samples": 5}, {"columns": 0}])
def test_a_head_that_lies_about_its_shape_is_refused(stream, change):
    head = parse_head(stream)
    forged = dataclasses.replace(head, layout=dataclasses.replace(head.layout, **change))
    with pytest.raises(StreamError):
        slicecodecs.decode(forged.to_bytes() + stream[head_length(stream) :])


def test_groups_decode_alone_and_keep_within_runs():
    volume = phantom((21, 40, 40))
    encoded = encode_parts(volume, "setnet", 0, {}, runs=[11, 10])
    decoder = Decoder(encoded.head)
    for number, box in reversed(list(enumerate(decoder.boxes))):
        assert len(box.slices) <= 8
        assert box.slices.stop <= 11 or box.slices.start >= 11
        np.testing.assert_array_equal(decoder.decode_group(number, encoded.groups[number])[:, 0], volume[box.index[0]])


@pytest.mark.parametrize("max_error", [0, 2])
def test_a_blank_group_takes_one_byte(max_error):
    volume = np.full((808, 12, 12), -5, np.int16)
    volume[0, 4:8, 4:8] = 90
    data = slicecodecs.encode(volume, max_error=max_error)
    np.testing.assert_array_equal(slicecodecs.decode(data)[8:], volume[8:])
    assert len(data) < len(slicecodecs.encode(volume[:8], max_error=max_error)) + 100 + 5


@pytest.mark.parametrize("shape", [(20, 64, 64), (9, 400, 400), (1500, 1500)])
def test_the_number_of_threads_changes_no_byte(shape):
    volume = phantom(shape)
    volume[..., :20, :20] = -2000  # padding
    volume.flat[-1] = 3000  # a level that only the last slab has
    data = slicecodecs.encode(volume, threads=3)
    assert data == slicecodecs.encode(volume, threads=1)
    assert np.array_equal(slicecodecs.decode(data), volume)


@pytest.mark.parametrize(
    ("samples", "rows", "columns"), [(1, 4688, 2592), (3, 1080, 1920), (4, 9000, 9000), (1, 1, 70000), (1, 70000, 1)]
)
def test_tiles_cover_a_large_slice_once_and_keep_to_their_limits(samples, rows, columns):
    boxes = list(Layout((1,), samples, rows, columns, 255, 0).boxes(8))
    assert sum(len(box.rows) * len(box.columns) for box in boxes) == rows * columns
    assert len({(box.rows.start, box.columns.start) for box in boxes}) == len(boxes) > 1
    for box in boxes:
        assert max(len(box.rows), len(box.columns)) <= MOST_TILE_SIDE
        assert len(box.rows) * len(box.columns) * samples <= MOST_TILE_SAMPLES


@pytest.mark.parametrize(("codec", "exact"), list(itertools.product(CANDIDATES, [(-1000, -1000), (-702, -697)])))
def test_exact_values_stay_and_no_other_becomes_one(codec, exact):
    volume = phantom((2, 48, 48), noise=6)
    volume[:, :6], volume[:, 6, ::2] = -1000, -999
    decoded = slicecodecs.decode(slicecodecs.encode(volume, codec, 3, exact=exact))
    special = ((volume >= exact[0]) & (volume <= exact[1])) | ((decoded >= exact[0]) & (decoded <= exact[1]))
    assert special.any()
    np.testing.assert_array_equal(decoded[special], volume[special])
    assert 0 < peak_error(decoded, volume) <= 3


def test_exact_values_with_no_room_around_them_make_the_stream_lossless():
    volume = phantom((2, 40, 40))
    volume[0, 0, :2] = -32768, 32767
    np.testing.assert_array_equal(
        slicecodecs.decode(slicecodecs.encode(volume, max_error=2, exact=(-32768, -32768))), volume
    )


def test_auto_keeps_the_smallest_and_records_every_try():
    volume = phantom((4, 64, 64))
    encoded = encode_parts(volume, "auto", 0, {})
    sizes = {codec: len(slicecodecs.encode(volume, codec)) for codec in CANDIDATES}
    assert {trial.codec: trial.sample_bytes for trial in encoded.trials} == sizes
    assert all(trial.seconds > 0 for trial in encoded.trials)
    assert encoded.size == min(sizes.values())


def test_auto_tries_only_a_sample_of_a_large_volume():
    volume = phantom((10, 512, 512), np.uint8, noise=1)
    encoded = encode_parts(volume, "auto", 0, {}, runs=[3, 7])
    chosen = min(encoded.trials, key=lambda trial: trial.estimated_bytes)
    assert encoded.head.codec_id == chosen.codec
    assert chosen.sample_bytes < encoded.size == pytest.approx(chosen.estimated_bytes, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"codec": "setnt"}, "Did you mean 'setnet'.*spiht3d"),
        ({"efort": "max"}, "Did you mean 'effort'"),
        ({"effort": "most"}, "one of 'fast', 'default', 'max'"),
        ({"max_error": -1}, "from 0 to 255"),
        ({"max_error": 1.5}, "whole number"),
        ({"runs": [1, 1]}, "add up to the 3 slices"),
        ({"threads": 0}, "from 1 up"),
    ],
)
def test_a_wrong_option_is_refused_with_the_valid_ones(arguments, message):
    with pytest.raises(OptionError, match=message):
        slicecodecs.encode(phantom((3, 8, 8)), **arguments)


@pytest.mark.parametrize(
    ("volume", "message"),
    [
        (np.zeros((4, 4), np.float32), "not float32"),
        (np.zeros((4, 4), np.int32), "not int32"),
        (np.zeros(4, np.uint8), r"it is \(4,\)"),
        (np.zeros((2, 2, 2, 5), np.uint8), "up to 4 samples"),
        (np.zeros((0, 4), np.uint8), "from 1 to"),
    ],
)
def test_a_wrong_array_is_refused_with_the_cause(volume, message):
    with pytest.raises(ValueError, match=message):
        slicecodecs.encode(volume)


def test_only_an_embedded_stream_decodes_from_a_prefix(stream):
    with pytest.raises(StreamError, match="cannot be decoded from a prefix"):
        slicecodecs.decode_prefix(stream[:-1])
