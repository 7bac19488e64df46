"""Lossless JPEG and JPEG-LS: from libjpeg-turbo and CharLS, and from plain encoders whose frames those decode."""

import imagecodecs
import numpy as np
import pytest

from slicecodecs import RecodeError, join_frame, split_frame
from tests.codecs.recode.frames import assert_rebuilt_unaided, picture, squeezed
from tests.codecs.recode.plain_jpeg import jpeg_ls, lossless_jpeg
from tests.codecs.volumes import phantom, white_noise

SHAPES = [(1, 1, 1), (1, 40, 1), (40, 1, 1), (21, 26, 1), (13, 11, 3)]


def libjpeg_decoded(frame, shape):
    space = "RGB" if shape[2] == 3 else None
    return imagecodecs.jpeg8_decode(frame, colorspace=space, outcolorspace=space).reshape(shape)


@pytest.mark.parametrize("predictor", range(1, 8))
@pytest.mark.parametrize("shape", SHAPES)
def test_every_predictor(predictor, shape):
    for samples in (picture(shape), picture(shape, np.uint8)):
        frame = lossless_jpeg(samples, 8 * samples.itemsize, predictor)
        np.testing.assert_array_equal(libjpeg_decoded(frame, shape), samples)
        assert_rebuilt_unaided(frame, samples)


@pytest.mark.parametrize(
    "options", [{"restart_rows": 1}, {"restart_rows": 5, "pad": "0"}, {"apart": True}, {"shift": 3, "restart_rows": 2}]
)
def test_restarts_padding_scans_and_point_transforms(options):
    samples = picture((23, 11, 3)) >> 4 >> options.get("shift", 0) << options.get("shift", 0)
    frame = lossless_jpeg(samples, 12, 4, **options)
    np.testing.assert_array_equal(libjpeg_decoded(frame, samples.shape), samples)
    assert_rebuilt_unaided(frame, samples)


@pytest.mark.parametrize("predictor", range(1, 8))
def test_libjpeg_turbo_with_its_own_tables(predictor):
    samples = picture((70, 90, 1))
    frame = imagecodecs.jpeg8_encode(squeezed(samples), lossless=True, predictor=predictor, bitspersample=16)
    assert len(assert_rebuilt_unaided(bytes(frame), samples)) < 100


def test_bits_after_category_16_are_read_as_they_were_meant_whatever_a_decoder_made_of_them():
    samples = phantom((40, 40), np.uint16)[..., None]
    samples[::5, ::7] += 0x8000
    samples[::5, 1::7] = samples[::5, ::7] - 0x8000
    frame = lossless_jpeg(samples, 16, bits_for_16=True)
    misread = libjpeg_decoded(frame, samples.shape)
    assert (misread != samples).any()
    found, recipe = split_frame(frame, decoded=misread)
    np.testing.assert_array_equal(found, samples)
    assert join_frame(found, recipe) == frame


def test_a_stream_that_decodes_to_noise_is_refused():
    """Its own predictor does well on it, and no codec for pictures would."""
    diagonals = np.fromfunction(lambda y, x: x - y + 63, (64, 64), dtype=int)
    noise = (white_noise(127, np.uint16)[diagonals] + phantom((64, 64), np.uint16) // 200)[..., None]
    with pytest.raises(RecodeError, match="noise"):
        split_frame(lossless_jpeg(noise, 16, 3))


@pytest.mark.parametrize("encode", [lambda each: lossless_jpeg(each, 12), lambda each: jpeg_ls(each, 12)])
def test_signed_samples_count_by_their_low_bits(encode):
    signed = picture(dtype=np.int16) >> 4
    found, recipe = split_frame(frame := encode(signed), decoded=signed)
    assert (found is signed, recipe[1], join_frame(signed, recipe)) == (True, 0, frame)


@pytest.mark.parametrize(
    "encode", [lambda each: lossless_jpeg(each, 16, 1, 0, 3), lambda each: jpeg_ls(each, 16, 0, 3)]
)
@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame + b"\0",
        lambda frame: frame[:-2] + b"\xff\xff\xd9" + b"trailing \xff\xda bytes",
        lambda frame: frame[:-2] + b"\0\xff\xd9",
        lambda frame: frame[:2] + b"\xff\xfe\0\6\xff\xd9\xff\xda\xff" + frame[2:],
        lambda frame: frame.replace(b"\xff\xd1", b"\xff\xff\xd1").replace(b"\xff\xd4", b"\xff\xff\xd4"),
        lambda frame: frame[:-2],
    ],
)
def test_padding_comments_fill_bytes_and_trailing_bytes(encode, change):
    frame = change(encode(samples := picture()))
    found, recipe = split_frame(frame, decoded=samples)
    assert join_frame(found, recipe) == frame
    assert found is samples
    assert len(recipe) < 110


@pytest.mark.parametrize("restart_rows", [0, 1, 6])
@pytest.mark.parametrize(
    ("shape", "interleave"), [*((shape, 0) for shape in SHAPES), ((13, 11, 3), 1), ((13, 11, 3), 2)]
)
def test_jpeg_ls_in_every_interleave_mode(shape, interleave, restart_rows):
    for samples in (picture(shape), picture(shape, np.uint8)):
        assert_rebuilt_unaided(jpeg_ls(samples, 8 * samples.itemsize, interleave, restart_rows), samples)


@pytest.mark.parametrize(
    ("bits", "presets"), [(12, (4095, 3, 7, 21, 64)), (10, (1023, 9, 9, 9, 3)), (2, (3, 2, 3, 3, 255))]
)
def test_jpeg_ls_with_preset_parameters(bits, presets):
    samples = (picture() >> 16 - bits).astype(np.uint8 if bits <= 8 else np.uint16)
    assert_rebuilt_unaided(jpeg_ls(samples, bits, presets=presets), samples)


def test_jpeg_ls_with_a_range_that_is_no_power_of_two():
    samples = picture() % 1000
    frame = jpeg_ls(samples, 12, presets=(999, 5, 19, 72, 64))
    assert split_frame(frame, decoded=samples).recipe[1] == 0


@pytest.mark.parametrize("shape", [(300, 310, 1), (90, 80, 3), (2, 40_000, 1)])
def test_charls(shape):
    for samples in (picture(shape), picture(shape, np.uint8), np.zeros(shape, np.uint8), white_noise(shape, np.uint16)):
        assert_rebuilt_unaided(bytes(imagecodecs.jpegls_encode(squeezed(samples), out=4 * samples.nbytes)), samples)
