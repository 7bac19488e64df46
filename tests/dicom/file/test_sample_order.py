"""Wide values in big endian files, whose writers disagree on the order of the words in a sample."""

import io

import numpy as np
import pydicom
import pytest
from pydicom import uid

from slicevault.dicom.conversion.transcode import TranscodeError, transcoded_file
from slicevault.dicom.file.header import EXPLICIT_LITTLE, read_header
from slicevault.dicom.pixels.frames import Frames
from tests.support.objects import file_bytes, image, parse
from tests.support.pictures import item, lut
from tests.support.tools import run_tool

_Z, _Y, _X = np.mgrid[-2:3, -20:20, -24:24]
BEAM = np.exp(-(_X**2 + _Y**2 + _Z**2) / 90)
DOSES = {
    "beam": (BEAM * 2e6).astype(np.uint32),
    "full range": (BEAM * 4e9).astype(np.uint32),
    "in a body": (BEAM * 7e7 * (BEAM > 0.3)).astype(np.uint32),
    "signed": (BEAM * 2e6 - 1e6).astype(np.int32),
    "small": (BEAM * 6e4).astype(np.uint32),
    "ramp": (70000 + 6 * np.arange(32)).reshape(2, 4, 4).astype(np.uint32),
    "constant": np.full((2, 4, 4), 70006, np.uint32),
    "box": ((BEAM > 0.5) * 70006).astype(np.uint32),
    "noise": np.random.default_rng(0).integers(0, 2**32, (2, 16, 16), np.uint32),
    "high box": (BEAM > 0.5) * np.uint32(3_000_012_345),
    "shifted": (BEAM * 6e4).astype(np.uint32) << 16,
    "few levels": (BEAM * 100 + 1).astype(np.uint32) * np.uint32(0x124FFF2),  # smooth in either order
    "zero": np.zeros((2, 4, 4), np.uint32),
}
DCMTK, PYDICOM, OTHER = "1.2.276.0.7230010.3.0.3.6.7", uid.PYDICOM_IMPLEMENTATION_UID, "2.25.1"


def dose(values, syntax=uid.ExplicitVRLittleEndian, writer=PYDICOM, **attributes):
    """Of 60 Gy at its peak. In big endian, its samples are swapped whole."""
    attributes.setdefault("DoseGridScaling", f"{60 / max(1, int(values.max())):.6e}")
    source = image(values, syntax, SOPClassUID=uid.RTDoseStorage, Modality="RTDOSE", **attributes)
    source.file_meta.ImplementationClassUID = writer
    return file_bytes(source)


def in_little_endian(content):
    file = io.BytesIO(content)
    return parse(b"".join(transcoded_file(file, read_header(file), EXPLICIT_LITTLE)))


def converted(content):
    return in_little_endian(content).pixel_array


@pytest.mark.parametrize("name", DOSES)
def test_words_are_swapped_as_dcmtk_and_gdcm_do(tmp_path, name):
    little, big, back = (tmp_path / each for each in ("little", "big", "back"))
    little.write_bytes(dose(DOSES[name]))
    run_tool("dcmconv", "+tb", little, big)
    run_tool("gdcmconv", "--raw", big, back)
    np.testing.assert_array_equal(pydicom.dcmread(back).pixel_array, DOSES[name])
    np.testing.assert_array_equal(converted(big.read_bytes()), DOSES[name])
    with big.open("rb") as file:
        header = read_header(file)
        frame = Frames(header.dataset, header.transfer_syntax).decoded(file, 1)
    np.testing.assert_array_equal(frame.values[..., 0], DOSES[name][1])


@pytest.mark.parametrize("writer", [DCMTK, PYDICOM, OTHER])
@pytest.mark.parametrize("name", ["beam", "full range", "in a body", "signed"])
def test_samples_that_were_swapped_whole_are_told_by_their_values(name, writer):
    np.testing.assert_array_equal(converted(dose(DOSES[name], uid.ExplicitVRBigEndian, writer)), DOSES[name])


@pytest.mark.parametrize("writer", [PYDICOM, OTHER])
@pytest.mark.parametrize("name", ["small", "ramp", "constant", "box"])
def test_values_that_are_far_smaller_in_one_order_and_a_usual_dose_settle_it(name, writer):
    by_words = DOSES[name].view(np.uint16).byteswap().tobytes()
    for pixels in ({}, {"PixelData": by_words}):
        content = dose(DOSES[name], uid.ExplicitVRBigEndian, writer, **pixels)
        np.testing.assert_array_equal(converted(content), DOSES[name])


@pytest.mark.parametrize(
    ("name", "writer"),
    [
        *((name, DCMTK) for name in ("small", "ramp", "constant", "box", "shifted")),
        *((name, writer) for name in ("noise", "high box", "shifted", "few levels") for writer in (PYDICOM, OTHER)),
    ],
)
def test_an_order_that_is_in_doubt_is_not_guessed(name, writer):
    with pytest.raises(TranscodeError, match="which of two byte orders"):
        converted(dose(DOSES[name], uid.ExplicitVRBigEndian, writer))


def test_every_other_wide_value_comes_back_from_dcmtk_s_big_endian(tmp_path):
    ramp, beam = np.arange(2000) * 37, (BEAM * 1e15).astype(np.uint64)
    waveform = item(WaveformBitsAllocated=32)
    waveform.add_new("WaveformData", "OW", (ramp * 999).astype("<i4").tobytes())
    others = {
        "WaveformSequence": [waveform],
        "ModalityLUTSequence": [lut(0, ramp % 65536, 16)],
        "PointCoordinatesData": (ramp / 7).astype("<f4").tobytes(),
        "DoublePointCoordinatesData": (ramp / 7).astype("<f8").tobytes(),
        "LongPrimitivePointIndexList": ramp.astype("<u4").tobytes(),
    }
    wide, narrow = image(beam, **others), image((BEAM * 255).astype(np.uint8))
    narrow["PixelData"].VR = "OW"
    narrow.add_new(0x60003000, "OW", ramp.astype("<u2").tobytes())  # an overlay
    little, big, back = (tmp_path / each for each in ("little", "big", "back"))
    for source in (wide, narrow):
        little.write_bytes(file_bytes(source))
        run_tool("dcmconv", "+tb", little, big)
        assert in_little_endian(big.read_bytes()) == pydicom.dcmread(little)
    run_tool("gdcmconv", "--raw", big, back)
    assert pydicom.dcmread(back).PixelData == narrow.PixelData


def test_sixteen_bits_that_were_swapped_inside_ob_are_told_too():
    source = image(values := (BEAM * 4000).astype(np.uint16), uid.ExplicitVRBigEndian)
    source["PixelData"].VR = "OB"
    np.testing.assert_array_equal(converted(file_bytes(source)), values)


@pytest.mark.parametrize(
    "name", ["pydicom/rtdose_expb", "pydicom/rtdose_expb_1frame", "pydicom-data/SC_rgb_expb_32bit"]
)
def test_real_files_give_what_their_little_endian_twins_hold(corpus, name):
    big, twin = (corpus / "oddities" / f"{each}.dcm" for each in (name, name.replace("_expb", "")))
    np.testing.assert_array_equal(converted(big.read_bytes()), pydicom.dcmread(twin).pixel_array)
