import io

import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom import pixels as reference
from pydicom import uid

from slicevault.dicom.file.header import read_header
from slicevault.dicom.pixels.sample_format import PixelError
from slicevault.dicom.rendering.display_values import Window
from slicevault.dicom.rendering.picture import PNG, Region, View, ViewError, render
from tests.codecs.volumes import phantom
from tests.support.compressed import colour_phantom
from tests.support.objects import file_bytes, image
from tests.support.pictures import RAMP, item, lut, palette_image, rendered
from tests.support.tools import run_tool


def test_a_plain_array_of_any_byte_order_can_be_rendered():
    dataset = read_header(io.BytesIO(file_bytes(image(RAMP)))).dataset
    picture = Image.open(io.BytesIO(render(RAMP.astype(">i2"), dataset, View(PNG))))
    np.testing.assert_array_equal(picture, RAMP + 128)


@pytest.mark.parametrize("shape", [(48, 56), (300, 300)])
@pytest.mark.parametrize("function", ["LINEAR", "LINEAR_EXACT", "SIGMOID"])
def test_the_object_s_window_follows_its_rescale(function, shape):
    source = image(
        phantom(shape),
        RescaleSlope=2,
        RescaleIntercept=-100,
        WindowCenter=[40, 9],
        WindowWidth=[900, 9],
        VOILUTFunction=function,
    )
    windowed = reference.apply_windowing(reference.apply_rescale(source.pixel_array, source), source)
    expected = (windowed - (-32768 * 2 - 100)) / (65535 * 2) * 255
    assert np.abs(rendered(source) - expected).max() <= 0.501


def test_a_window_that_is_asked_for_wins_and_a_width_of_one_is_a_threshold():
    picture = rendered(image(RAMP, WindowCenter=0, WindowWidth=999), window=Window(10, 1))
    np.testing.assert_array_equal(picture, 255 * (RAMP >= 10))


@pytest.mark.parametrize("window", [{}, {"WindowCenter": 5, "WindowWidth": 0}])
def test_with_no_usable_window_the_range_is_shown_without_its_padding(window):
    source = image(np.vstack([RAMP, np.full((1, 16), -2000, np.int16)]), **window)
    source.add_new("PixelPaddingValue", "US", 65536 - 2000)
    np.testing.assert_array_equal(rendered(source)[:16], RAMP + 128)


@pytest.mark.parametrize("shape", [None, "INVERSE"])
def test_monochrome1_is_inverted_once(shape):
    source = image(RAMP, PhotometricInterpretation="MONOCHROME1", PresentationLUTShape=shape)
    np.testing.assert_array_equal(rendered(source), 127 - RAMP)


def test_bits_above_bits_stored_are_not_shown():
    dirty = (RAMP.view(np.uint16) & 0xFFF | np.uint16(0x4000) * (RAMP % 2).astype(np.uint16)).view(np.int16)
    np.testing.assert_array_equal(rendered(image(dirty, BitsStored=12)), RAMP + 128)


def test_modality_and_voi_tables_are_applied_in_turn():
    modality, voi = lut(-128, np.arange(256)[::-1] * 8, 16), lut(0, np.arange(2048) // 8, 8)
    source = image(RAMP, ModalityLUTSequence=[modality], VOILUTSequence=[voi])
    np.testing.assert_array_equal(rendered(source), 127 - RAMP)


def test_each_frame_takes_its_own_functional_groups_and_then_the_shared_ones():
    shared = item(
        PixelValueTransformationSequence=[item(RescaleSlope=1, RescaleIntercept=1000)],
        FrameVOILUTSequence=[item(WindowCenter=1000, WindowWidth=1)],
    )
    own = [item(), item(FrameVOILUTSequence=[item(WindowCenter=1050, WindowWidth=1)])]
    source = image(
        np.stack([RAMP, RAMP]), SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=own
    )
    np.testing.assert_array_equal(rendered(source, 0), 255 * (RAMP >= 0))
    np.testing.assert_array_equal(rendered(source, 1), 255 * (RAMP >= 50))


def test_floats_that_are_not_numbers_do_not_spoil_the_rest():
    values = np.array([[0, 0.5, 1], [np.nan, np.inf, -np.inf]], "<f4")
    source = image(np.zeros((2, 3), np.uint32), PixelData=None, FloatPixelData=values.tobytes())
    assert rendered(source).tolist() == [[0, 128, 255], [0, 255, 0]]
    assert rendered(source, window=Window(0.5, 1))[0].tolist() == [0, 128, 255]


@pytest.mark.parametrize("planar", [0, 1])
@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian])
def test_rgb_is_exact(planar, syntax):
    pixels = colour_phantom()
    np.testing.assert_array_equal(
        rendered(image(pixels, syntax, colour=True, PlanarConfiguration=planar), 1), pixels[1]
    )


@pytest.mark.parametrize("photometric", ["YBR_FULL", "YBR_FULL_422"])
def test_ybr_becomes_rgb(photometric):
    ybr = reference.convert_color_space(colour_phantom()[0], "RGB", "YBR_FULL")
    source = image(ybr, colour=True, PhotometricInterpretation=photometric)
    if photometric == "YBR_FULL_422":
        source.PixelData = ybr.reshape(-1, 6)[:, [0, 3, 1, 2]].tobytes()
    assert np.abs(rendered(source) - source.pixel_array).max() <= 1


@pytest.mark.parametrize(
    ("prefix", "words"),
    [
        ("", [0, 2570, 5140, 7710, 0, 2570]),
        ("", [0, 10, 20, 30, 0, 10]),  # said to have 16 bits, and has 8
        ("Segmented", [0, 2, 0, 2570, 1, 2, 7710, 2, 1, 0, 0]),
    ],
)
def test_a_palette_maps_from_its_first_value_and_holds_its_ends(prefix, words):
    assert rendered(palette_image(prefix, words))[..., 1].ravel().tolist() == [0, 0, 10, 20, 30, 0, 10, 10]


def test_a_missing_palette_is_named():
    with pytest.raises(PixelError, match="no palette"):
        rendered(image(RAMP, PhotometricInterpretation="PALETTE COLOR"))


@pytest.mark.parametrize(
    ("viewport", "spacing", "shape"),
    [((28, 100), None, (24, 28)), ((None, 96), None, (96, 112)), ((112, 192), [2, 1], (192, 112))],
)
def test_a_viewport_keeps_the_true_proportions(viewport, spacing, shape):
    assert rendered(image(PixelSpacing=spacing), viewport=viewport).shape == shape


def test_a_region_is_cut_out_and_a_negative_size_mirrors_it():
    np.testing.assert_array_equal(rendered(image(RAMP), region=Region(2, 4, -3, None)), RAMP[4:, 4:1:-1] + 128)
    with pytest.raises(ViewError, match="16x16"):
        rendered(image(RAMP), region=Region(16, 0))


@pytest.mark.parametrize(
    "name", ["OBXXXX1A", "OBXXXX1A_expb", "OBXXXX1A_rle", "OT-PAL-8-face", "gdcm-US-ALOKA-16", "gdcm-US-ALOKA-16_big"]
)
def test_real_palettes_agree_with_pydicom(corpus, name):
    folder = corpus / "oddities" / "pydicom-data"
    twin = pydicom.dcmread(folder / f"{name.partition('_')[0]}.dcm", force=True)
    twin.file_meta.setdefault("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
    expected = reference.apply_color_lut(twin.pixel_array, twin) / 257
    assert np.abs(rendered((folder / f"{name}.dcm").read_bytes()) - expected).max() <= 1


@pytest.mark.parametrize(
    "sop_class",
    [uid.XRayAngiographicImageStorage, uid.XRayRadiofluoroscopicImageStorage, uid.ComputedRadiographyImageStorage],
)
@pytest.mark.parametrize("relationship", ["LOG", "DISP"])
@pytest.mark.parametrize(
    "transform",
    [{"ModalityLUTSequence": [lut(0, np.arange(256) ** 2 // 64, 16)]}, {"RescaleSlope": 2, "RescaleIntercept": -50}],
    ids=["table", "rescale"],
)
def test_the_modality_lut_of_an_angiogram_is_not_for_display(tmp_path, sop_class, relationship, transform):
    levels = (RAMP + 128).astype(np.uint8)
    window = {"WindowCenter": 128, "WindowWidth": 256}
    source = image(levels, SOPClassUID=sop_class, PixelIntensityRelationship=relationship, **window, **transform)
    assert np.array_equal(rendered(source), levels) == (sop_class != uid.ComputedRadiographyImageStorage)
    (tmp_path / "in.dcm").write_bytes(file_bytes(source))
    run_tool("dcmj2pnm", "+Wi", 1, tmp_path / "in.dcm", tmp_path / "out.pgm")
    assert np.abs(rendered(source) - np.asarray(Image.open(tmp_path / "out.pgm"))).max() <= 1
    # dicom3tools goes by no class: it passes over every table, and applies every rescale.
    if ("ModalityLUTSequence" in transform) == (sop_class != uid.ComputedRadiographyImageStorage):
        run_tool("dctopgm8", "-quiet", tmp_path / "in.dcm", tmp_path / "other.pgm")
        assert np.abs(rendered(source) - np.asarray(Image.open(tmp_path / "other.pgm"))).max() <= 2
