import io
import random
import tracemalloc

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.encaps import encapsulate, encapsulate_extended, generate_frames

from slicevault.dicom.conversion.transcode import TranscodeError, can_transcode, transcoded_file
from slicevault.dicom.file.header import EXPLICIT_LITTLE, IMPLICIT_LITTLE, NotDicomError, read_header
from tests.codecs.volumes import phantom
from tests.support.compressed import LOSSLESS_ENCODERS, any_file_bytes, colour_phantom, compressed, set_fragments
from tests.support.objects import image, parse
from tests.support.tools import run_tool

GREY = phantom((3, 48, 56))


def chunks_of(content, target=EXPLICIT_LITTLE):
    file = io.BytesIO(content if isinstance(content, bytes) else any_file_bytes(content))
    return transcoded_file(file, read_header(file), target)


def transcoded(content, target=EXPLICIT_LITTLE):
    result = parse(b"".join(chunks_of(content, target)))
    assert result.file_meta.TransferSyntaxUID == target
    return result


def icon(pixels, stream=None):
    item = Dataset(image(pixels).group_dataset(0x0028))
    set_fragments(item, encapsulate([stream or imagecodecs.jpegls_encode(pixels)]))
    return item


@pytest.mark.parametrize("syntax", LOSSLESS_ENCODERS)
@pytest.mark.parametrize(
    "pixels", [GREY, phantom((2, 47, 55), np.uint8), colour_phantom()], ids=["int16", "odd", "rgb"]
)
def test_lossless_compression_gives_every_value_back(syntax, pixels):
    source = compressed(pixels, syntax)
    for target in (EXPLICIT_LITTLE, IMPLICIT_LITTLE):
        result = transcoded(source, target)
        np.testing.assert_array_equal(result.pixel_array, pixels)
        assert result.SOPInstanceUID == source.SOPInstanceUID
        assert "LossyImageCompression" not in result


@pytest.mark.parametrize(
    "syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian]
)
def test_native_syntaxes_keep_their_values(syntax):
    code = Dataset()
    code.CodeValue, code.Rows = "X1", 258
    result = transcoded(image(GREY, syntax, ProcedureCodeSequence=[code]))
    np.testing.assert_array_equal(result.pixel_array, GREY)
    assert result.ProcedureCodeSequence[0].Rows == 258


@pytest.mark.parametrize("fragments", [1, 3])
@pytest.mark.parametrize("table", [True, False])
def test_frames_are_found_however_they_are_fragmented(fragments, table):
    source = compressed(GREY, uid.JPEGLSLossless, fragments=fragments, table=table)
    np.testing.assert_array_equal(transcoded(source).pixel_array, GREY)


@pytest.mark.parametrize("offsets", [(0, 10, 20), (0, 0, 0), (8, 4, 2**31)])
def test_a_wrong_offset_table_is_passed_over(offsets):
    source = compressed(GREY, uid.JPEGLSLossless)
    set_fragments(source, source.PixelData[:8] + np.array(offsets, "<u4").tobytes() + source.PixelData[20:])
    np.testing.assert_array_equal(transcoded(source).pixel_array, GREY)


def test_the_extended_offset_table_goes_with_the_fragments():
    source = compressed(GREY, uid.JPEGLSLossless)
    value, source.ExtendedOffsetTable, source.ExtendedOffsetTableLengths = encapsulate_extended(
        list(generate_frames(source.PixelData))
    )
    set_fragments(source, value)
    result = transcoded(source)
    np.testing.assert_array_equal(result.pixel_array, GREY)
    assert [element.keyword for element in result.group_dataset(0x7FE0)] == ["PixelData"]


def test_a_sequence_after_the_pixels_is_kept():
    source = compressed(GREY, uid.RLELossless, DigitalSignaturesSequence=[Dataset()])
    source["DigitalSignaturesSequence"].is_undefined_length = True
    assert len(transcoded(source).DigitalSignaturesSequence) == 1


def test_a_compressed_icon_is_decompressed_and_never_taken_for_the_image():
    small = phantom((9, 9), np.uint8)
    result = transcoded(compressed(GREY, uid.JPEGLSLossless, IconImageSequence=[icon(small)]), IMPLICIT_LITTLE)
    assert result.IconImageSequence[0].PixelData == small.tobytes() + b"\0"
    np.testing.assert_array_equal(result.pixel_array, GREY)


def test_a_corrupt_icon_is_left_out():
    broken = icon(phantom((9, 9), np.uint8), b"junk")
    result = transcoded(compressed(GREY, uid.JPEGLSLossless, IconImageSequence=[broken]))
    assert "IconImageSequence" not in result
    np.testing.assert_array_equal(result.pixel_array, GREY)


@pytest.mark.parametrize(
    ("syntax", "photometric", "encode"),
    [
        (uid.JPEGBaseline8Bit, "YBR_FULL_422", lambda f: imagecodecs.jpeg8_encode(f, 98, subsampling="422")),
        (uid.JPEGBaseline8Bit, "RGB", lambda f: imagecodecs.jpeg8_encode(f, 98)),  # JFIF, so the label is wrong
        (uid.JPEGBaseline8Bit, "RGB", lambda f: imagecodecs.jpeg8_encode(f, 98, outcolorspace="RGB")),
        (uid.JPEG2000, "YBR_ICT", lambda f: imagecodecs.jpeg2k_encode(f, 50, codecformat="jp2", reversible=False)),
    ],
)
def test_lossy_colour_becomes_rgb_and_is_marked_lossy(syntax, photometric, encode):
    pixels = colour_phantom()
    result = transcoded(compressed(pixels, syntax, encode, PhotometricInterpretation=photometric))
    assert (result.PhotometricInterpretation, result.LossyImageCompression) == ("RGB", "01")
    assert result.LossyImageCompressionMethod.startswith("ISO_")
    assert np.abs(result.pixel_array.astype(int) - pixels).mean() < 2.5


@pytest.mark.parametrize("syntax", [uid.RLELossless, uid.JPEGLosslessSV1, uid.JPEGLSLossless])
@pytest.mark.parametrize("planar", [0, 1])
def test_lossless_colour_keeps_its_space_and_its_planar_configuration(syntax, planar):
    pixels = colour_phantom()
    result = transcoded(compressed(pixels, syntax, PhotometricInterpretation="YBR_FULL", PlanarConfiguration=planar))
    assert (result.PhotometricInterpretation, result.PlanarConfiguration) == ("YBR_FULL", planar)
    np.testing.assert_array_equal(pydicom.pixels.pixel_array(result, raw=True), pixels)


@pytest.mark.parametrize(
    ("near", "said", "expected"), [(2, None, "01"), (2, "00", "01"), (0, None, None), (0, "01", "01")]
)
def test_the_codestream_decides_whether_jpeg_ls_was_lossy(near, said, expected):
    source = compressed(
        phantom((1, 48, 56), np.uint16),
        uid.JPEGLSNearLossless,
        lambda frame: imagecodecs.jpegls_encode(frame, near),
        LossyImageCompression=said,
    )
    assert transcoded(source).get("LossyImageCompression") == expected


def test_signed_values_are_extended_from_the_codestream_s_bits():
    def encode(frame):
        return imagecodecs.jpeg8_encode(frame.view(np.uint16) & 0xFFF, lossless=True, bitspersample=12)

    assert transcoded(compressed(GREY, uid.JPEGLosslessSV1, encode, BitsStored=12)).PixelData == GREY.tobytes()


def test_one_bit_frames_follow_each_other_without_padding():
    bits = phantom((3, 5, 7), np.uint8) % 2
    source = compressed(bits, uid.JPEG2000Lossless, BitsAllocated=1, BitsStored=1)
    np.testing.assert_array_equal(transcoded(source).pixel_array, bits)


@pytest.mark.parametrize(
    ("syntax", "encode", "attributes", "cause"),
    [
        (uid.JPEGLSLossless, None, {"Rows": 47}, "48x56x1, and the header says 47x56x1"),
        (uid.JPEGLSLossless, None, {"NumberOfFrames": 4}, "do not make the 4 frames"),
        (uid.JPEGLSLossless, None, {"Rows": 20000, "Columns": 20000}, "limit of 256 MiB"),
        (uid.JPEGLSLossless, None, {"NumberOfFrames": 10**6}, "4 GiB"),
        (uid.JPEGLSLossless, lambda _: b"junk", {}, "not in any compression"),
        (uid.JPEGLosslessSV1, lambda f: LOSSLESS_ENCODERS[uid.JPEGLosslessSV1](f)[:-200], {}, "breaks off"),
        (uid.MPEG4HP41, lambda _: b"video!", {}, "cannot be converted"),
    ],
)
def test_what_cannot_be_decoded_is_refused_before_any_byte(syntax, encode, attributes, cause):
    with pytest.raises(TranscodeError, match=cause):
        next(chunks_of(compressed(GREY, syntax, encode, **attributes)))


def test_only_uncompressed_syntaxes_are_made():
    assert can_transcode(uid.JPEG2000, IMPLICIT_LITTLE)
    assert not can_transcode(EXPLICIT_LITTLE, uid.JPEG2000)
    assert not can_transcode(uid.MPEG4HP41, EXPLICIT_LITTLE)


@pytest.mark.parametrize("syntax", LOSSLESS_ENCODERS)
def test_a_mutated_codestream_decodes_or_is_refused(syntax):
    rng, stream, refused = random.Random(1), bytes(LOSSLESS_ENCODERS[syntax](GREY[0])), 0
    for _ in range(60):
        mutated = bytearray(stream[: rng.choice([len(stream), rng.randrange(2, len(stream))])])
        for _ in range(3):
            mutated[rng.randrange(min(len(mutated), rng.choice([100, 10**6])))] = rng.randrange(256)
        try:
            assert len(transcoded(compressed(GREY[:1], syntax, lambda _, m=mutated: m)).PixelData) == GREY[0].nbytes
        except TranscodeError:
            refused += 1
    assert refused


def test_memory_does_not_grow_with_the_number_of_frames():
    frame = np.zeros((1, 512, 512), np.uint16)
    source = compressed(frame, uid.JPEGLSLossless, NumberOfFrames=100)
    set_fragments(source, encapsulate([imagecodecs.jpegls_encode(frame[0])] * 100))
    chunks = chunks_of(source)
    tracemalloc.start()
    try:
        size, peak = sum(map(len, chunks)), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert size > 100 * frame.nbytes
    assert peak < size / 5


@pytest.mark.filterwarnings("ignore::UserWarning")  # pydicom's, about these files
def test_real_compressed_files_agree_with_other_decoders(corpus, tmp_path):
    """DCMTK for JPEG, GDCM for JPEG-LS and JPEG 2000, pydicom for the rest, and a twin for one-bit files."""
    programs = dict.fromkeys(("50", "51", "70"), ("dcmdjpeg",)) | dict.fromkeys(
        ("80", "81", "90", "91"), ("gdcmconv", "--raw")
    )
    unchecked, refused, checked = [], [], 0
    for path in sorted((corpus / "oddities").rglob("*.dcm")):
        try:
            header = read_header(io.BytesIO(path.read_bytes()))
        except NotDicomError:
            continue
        if not (header.pixel_data and header.pixel_data.encapsulated):
            continue
        try:
            ours = transcoded(path.read_bytes()).pixel_array
        except TranscodeError:
            refused.append(path.name)
            continue
        reference = path
        if path.name.startswith("liver"):
            reference = path.with_name(path.name.rpartition("_")[0] + ".dcm")
        elif program := programs.get(header.transfer_syntax.rpartition(".")[2]):
            reference = tmp_path / path.name
            if run_tool(*program, path, reference, check=False).returncode:
                reference = path
        try:
            theirs = pydicom.dcmread(reference).pixel_array
        except RuntimeError:
            unchecked.append(path.name)
            continue
        lossy_dct = header.transfer_syntax.endswith((".50", ".51"))  # T.83 lets decoders differ a little.
        assert np.abs(ours.astype(float) - theirs).max() <= (3 if lossy_dct else 0), path.name
        checked += 1
    assert refused == ["JPEG2000-embedded-sequence-delimiter.dcm", "emri_small_jpeg_2k_lossless_too_short.dcm"]
    assert checked > 20 * len(unchecked), unchecked
