"""Colour that other toolkits wrote or read means to us what it means to them."""

import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from pydicom import uid
from pydicom.pixels import apply_color_lut, convert_color_space

from slicevault.dicom.conversion.transcode import transcoded_file
from slicevault.dicom.file.header import read_header
from slicevault.dicom.pixels.sample_format import PixelError
from tests.support.compressed import compressed
from tests.support.objects import file_bytes, image, parse
from tests.support.pictures import rendered
from tests.support.tools import run_tool

_ROWS, _COLUMNS = np.mgrid[:33, :48]
RGB = np.stack([200 - 2 * _ROWS, 40 + _COLUMNS, 40 + _ROWS + _COLUMNS], -1).astype(np.uint8)
YBR = convert_color_space(RGB, "RGB", "YBR_FULL")
JFIF, ADOBE = b"\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0", b"\xff\xee\0\x0eAdobe\0\x64\0\0\0\0"


def native(label, values, **attributes):
    if label.endswith("422"):
        attributes["PixelData"] = values.reshape(-1, 6)[:, [0, 3, 1, 2]].tobytes()
    kind = uid.SecondaryCaptureImageStorage
    return image(values, colour=True, SOPClassUID=kind, PhotometricInterpretation=label, **attributes)


def assert_near(found, expected=RGB, within=4):
    assert np.abs(np.asarray(found).astype(int) - expected).max() <= within


def ours(path):
    """The picture, and the converted file."""
    file = io.BytesIO(path.read_bytes())
    converted = b"".join(transcoded_file(file, read_header(file), uid.ExplicitVRLittleEndian))
    return rendered(path.read_bytes()), parse(converted).pixel_array


def by_dcmtk(path, program="dcmj2pnm"):
    run_tool(program, path, out := path.with_suffix(".ppm"))
    return Image.open(out)


def by_gdcm(path):
    run_tool("gdcmconv", "--raw", path, out := path.with_suffix(".raw"))
    return parse(out.read_bytes()).pixel_array


def by_openjpeg(path):
    run_tool("gdcmraw", "-i", path, "-o", stream := path.with_suffix(".j2k"))
    run_tool("opj_decompress", "-i", stream, "-o", out := path.with_suffix(".ppm"))
    return Image.open(out)


@pytest.fixture
def saved(tmp_path):
    def save(source):
        (path := tmp_path / "in.dcm").write_bytes(file_bytes(source))
        return path

    return save


@pytest.mark.parametrize(("label", "values", "planar"), [("RGB", RGB, 0), ("RGB", RGB, 1), ("YBR_FULL", YBR, 0)])
@pytest.mark.parametrize(
    "command",
    [
        "dcmconv +tb",
        "dcmcjpeg +eb +q 100",
        "dcmcjpeg +eb +q 100 +cr",
        "dcmcjpeg +eb +q 100 +s4",
        "dcmcjpeg",
        "dcmcjpls +is",
        "dcmcrle",
        "gdcmconv --jpeg",
        "gdcmconv --rle",
    ],
)
def test_what_dcmtk_and_gdcm_write_has_the_colours_that_both_read(saved, label, values, planar, command):
    source = saved(native(label, values, PlanarConfiguration=planar))
    run_tool(*command.split(), source, path := source.with_name("made.dcm"))
    for found in (*ours(path), by_dcmtk(path, "dcml2pnm" if "jpls" in command else "dcmj2pnm"), by_gdcm(path)):
        assert_near(found)


def with_marks(stream, marker, names):
    """A JPEG with this marker in the place of its own, and these names for its components."""
    at, result = 2, b"\xff\xd8" + marker
    while True:
        kind, end = stream[at + 1], at + 2 + int.from_bytes(stream[at + 2 : at + 4])
        segment, at = bytearray(stream[at:end]), end
        if kind == 0xDA:  # the scan
            segment[5:11:2] = names
            return result + segment + stream[end:]
        if kind == 0xC0:  # the frame
            segment[10::3] = names
        if kind not in (JFIF[1], ADOBE[1]):
            result += segment


@pytest.mark.parametrize(
    ("label", "marker", "names"),
    [
        ("RGB", b"", b"\0\1\2"),
        ("RGB", b"", b"RGB"),
        ("RGB", JFIF, b"RGB"),
        ("RGB", ADOBE + b"\0", b"\1\2\3"),
        ("YBR_FULL", b"", b"\0\1\2"),
        ("YBR_FULL_422", JFIF, b"\1\2\3"),
        ("YBR_FULL_422", ADOBE + b"\1", b"\1\2\3"),
    ],
)
def test_a_baseline_jpeg_with_any_marks_has_the_colours_that_dcmtk_and_gdcm_read(saved, label, marker, names):
    space, sampling = "RGB" if label == "RGB" else "YCbCr", "422" if label.endswith("422") else "444"
    stream = with_marks(imagecodecs.jpeg8_encode(RGB, 100, outcolorspace=space, subsampling=sampling), marker, names)
    path = saved(compressed(RGB[None], uid.JPEGBaseline8Bit, lambda _: stream, PhotometricInterpretation=label))
    for found in (*ours(path), by_dcmtk(path), by_gdcm(path)):
        assert_near(found)


@pytest.mark.parametrize("space", ["RGB", "YCbCr"])
def test_the_tables_of_a_jfif_file_that_is_labelled_rgb_tell_which_of_the_two_is_wrong(saved, space):
    """DCMTK always goes by the label, and Pillow by the marker."""
    stream = with_marks(imagecodecs.jpeg8_encode(RGB, 100, outcolorspace=space, subsampling="444"), JFIF, b"\1\2\3")
    path = saved(compressed(RGB[None], uid.JPEGBaseline8Bit, lambda _: stream, PhotometricInterpretation="RGB"))
    for found in (*ours(path), by_dcmtk(path) if space == "RGB" else Image.open(io.BytesIO(stream))):
        assert_near(found)


@pytest.mark.parametrize("label", ["RGB", "YBR_RCT", "YBR_ICT"])
def test_jpeg_2000_has_the_colours_that_openjpeg_and_gdcm_read(saved, label):
    stream = imagecodecs.jpeg2k_encode(RGB, codecformat="j2k", mct=label != "RGB", reversible=label != "YBR_ICT")
    path = saved(compressed(RGB[None], uid.JPEG2000, lambda _: stream, PhotometricInterpretation=label))
    for found in (*ours(path), by_openjpeg(path), by_gdcm(path)):
        assert_near(found)


def jpeg_2000_in_ybr(folder, ybr, across, down, *options):
    raw, made = folder / "planes.raw", folder / "planes.j2k"
    raw.write_bytes(ybr[..., 0].tobytes() + np.moveaxis(ybr[::down, ::across, 1:], 2, 0).tobytes())
    layout = f"{ybr.shape[1]},{len(ybr)},3,8,u@1x1:{across}x{down}:{across}x{down}"
    run_tool("opj_compress", "-i", raw, "-o", made, "-F", layout, "-n", 2, "-mct", 0, *options)
    label = "YBR_FULL" if across == 1 else "YBR_FULL_422"
    return compressed(ybr[None], uid.JPEG2000, lambda _: made.read_bytes(), PhotometricInterpretation=label)


@pytest.mark.parametrize(("across", "down"), [(1, 1), (2, 1), (2, 2)])
def test_jpeg_2000_in_ybr_has_the_colours_that_openjpeg_or_gdcm_reads(saved, tmp_path, across, down):
    """GDCM cannot read halved chroma, and OpenJPEG cannot know that full chroma is YBR."""
    path = saved(jpeg_2000_in_ybr(tmp_path, YBR[:32], across, down))
    for found in (*ours(path), by_gdcm(path) if across == 1 else by_openjpeg(path)):
        assert_near(found, RGB[:32], within=5)


@pytest.mark.parametrize("options", [(), ("-t", "16,16")])
@pytest.mark.parametrize(("across", "down"), [(4, 1), (1, 2), (4, 2)])
def test_jpeg_2000_with_rarer_chroma_has_the_colours_that_it_was_made_from(saved, tmp_path, across, down, options):
    for found in ours(saved(jpeg_2000_in_ybr(tmp_path, YBR[:32], across, down, *options))):
        assert_near(found, RGB[:32], within=5)


@pytest.mark.parametrize(("rows", "columns", "options"), [(33, 48, ()), (32, 46, ()), (32, 48, ("-t", "18,16"))])
def test_rarer_chroma_that_does_not_divide_the_frame_is_refused_and_not_smeared(
    saved, tmp_path, rows, columns, options
):
    path = saved(jpeg_2000_in_ybr(tmp_path, YBR[:rows, :columns], 4, 2, *options))
    with pytest.raises(PixelError, match="chroma"):
        rendered(path.read_bytes())


def test_native_halved_chroma_has_the_colours_that_dcmtk_and_gdcm_read(saved):
    path = saved(native("YBR_FULL_422", YBR))
    for found in (*ours(path), by_dcmtk(path), by_gdcm(path)):
        assert_near(found)


def test_the_partial_range_has_the_colours_that_dcmtk_reads(saved):
    partial = ((YBR - np.array([0, 128, 128])) * [219, 224, 224] / 255 + [16, 128, 128]).round().astype(np.uint8)
    path = saved(native("YBR_PARTIAL_422", partial))
    for found in (rendered(path.read_bytes()), by_dcmtk(path)):
        assert_near(found)


@pytest.mark.parametrize("command", ["dcmconv", "dcmconv +tb", "dcmcrle", "dcmcjpeg"])
def test_a_palette_has_the_colours_that_dcmtk_and_gdcm_read(saved, command):
    indexes, levels = RGB[..., 2], np.arange(256)
    source = image(indexes, SOPClassUID=uid.UltrasoundImageStorage, PhotometricInterpretation="PALETTE COLOR")
    for colour, entries in {"Red": levels, "Green": 255 - levels, "Blue": levels // 2}.items():
        source.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        source.add_new(f"{colour}PaletteColorLookupTableData", "OW", (entries * 257).astype("<u2").tobytes())
    run_tool(*command.split(), plain := saved(source), path := plain.with_name("made.dcm"))
    run_tool("gdcmconv", "--raw", "--apply-lut", path, applied := path.with_suffix(".rgb"))
    for found in (rendered(path.read_bytes()), by_dcmtk(path), parse(applied.read_bytes()).pixel_array):
        assert_near(found, apply_color_lut(indexes, source) // 257, within=1)
