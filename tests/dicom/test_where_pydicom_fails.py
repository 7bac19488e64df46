"""Why rendering and the reading of frames are our own. When pydicom gets one of these right, use it there instead."""

import struct
import tracemalloc

import numpy as np
import pytest
from pydicom import encaps, pixels, uid

from slicevault.dicom.pixels.sample_format import PixelError
from tests.codecs.volumes import phantom
from tests.support.compressed import compressed, set_fragments
from tests.support.objects import file_bytes, image, parse
from tests.support.pictures import RAMP, lut, palette_image, rendered

LEVELS = RAMP + 128


def as_read(dataset):
    return parse(file_bytes(dataset))


def test_a_modality_table_for_signed_pixels_whose_descriptor_is_unsigned():
    source = as_read(image(RAMP, ModalityLUTSequence=[lut(-128, np.arange(256) * 8, 16)]))
    np.testing.assert_array_equal(rendered(source), LEVELS)
    with pytest.raises(OverflowError):
        pixels.apply_modality_lut(source.pixel_array, source)


def test_a_voi_table_that_claims_8_bits_and_has_16():
    source = as_read(image(LEVELS, VOILUTSequence=[lut(0, np.arange(256) * 257, 8)]))
    np.testing.assert_array_equal(rendered(source), LEVELS)
    with pytest.raises(OverflowError):
        pixels.apply_voi_lut(source.pixel_array, source)


def test_a_window_narrower_than_1_as_pet_and_parametric_maps_have():
    source = as_read(image(LEVELS, RescaleSlope=0.001, RescaleIntercept=0, WindowCenter=0.1275, WindowWidth=0.255))
    np.testing.assert_array_equal(rendered(source), LEVELS)
    with pytest.raises(ValueError, match="Window Width"):
        pixels.apply_voi_lut(pixels.apply_modality_lut(source.pixel_array, source), source)


def test_a_palette_that_claims_16_bits_and_has_8():
    source = as_read(palette_image("", [0, 50, 100, 150, 200, 250]))
    assert rendered(source).max() == 250
    colours = pixels.apply_color_lut(source.pixel_array, source)
    assert colours.max() / np.iinfo(colours.dtype).max < 0.01  # black


@pytest.mark.parametrize(
    ("photometric", "white"),
    [
        ("YBR_FULL", np.array([65535, 32768, 32768], np.uint16)),
        ("YBR_PARTIAL_420", np.array([235, 128, 128], np.uint8)),
    ],
)
def test_ybr_of_16_bits_or_of_the_partial_range(photometric, white):
    source = image(np.tile(white, (2, 2, 1)), colour=True, PhotometricInterpretation=photometric)
    assert rendered(source).min() == 255
    with pytest.raises((ValueError, NotImplementedError)):
        pixels.convert_color_space(white[None, None], photometric, "RGB")


def test_an_offset_table_of_zeros():
    frames = phantom((3, 48, 56))
    source = compressed(frames, uid.JPEGLSLossless)
    set_fragments(source, source.PixelData[:8] + bytes(12) + source.PixelData[20:])
    np.testing.assert_array_equal(rendered(source, 1), rendered(image(frames[1])))
    assert encaps.get_frame(source.PixelData, 1, number_of_frames=3) == b""


def test_an_rle_segment_that_inflates_far_past_its_frame():
    segment = struct.pack("<16I", 1, 64, *[0] * 14) + b"\x81\x00" * 100_000
    file = file_bytes(compressed(phantom((1, 8, 8), np.uint8), uid.RLELossless, lambda _: segment))
    tracemalloc.start()
    try:
        with pytest.raises(PixelError):
            rendered(file)
        ours = tracemalloc.get_traced_memory()[1]
        with pytest.warns(UserWarning, match="padding"):
            assert parse(file).pixel_array.shape == (8, 8)
        assert tracemalloc.get_traced_memory()[1] > 128 * 100_000 > 5 * ours
    finally:
        tracemalloc.stop()
