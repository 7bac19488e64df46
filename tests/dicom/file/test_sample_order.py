"""Samples of 32 bits in big endian files, whose writers disagree on the order of their words."""

import io

import numpy as np
import pydicom
import pytest
from pydicom import uid

from slicevault.dicom.conversion.transcode import TranscodeError, transcoded_file
from slicevault.dicom.file.header import EXPLICIT_LITTLE, read_header
from slicevault.dicom.pixels.frames import Frames
from tests.support.objects import file_bytes, image, parse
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
}


def dose(values, syntax=uid.ExplicitVRLittleEndian):
    return file_bytes(image(values, syntax, SOPClassUID=uid.RTDoseStorage, Modality="RTDOSE"))


def converted(content):
    file = io.BytesIO(content)
    return parse(b"".join(transcoded_file(file, read_header(file), EXPLICIT_LITTLE))).pixel_array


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


@pytest.mark.parametrize("name", ["beam", "full range", "in a body", "signed"])
def test_samples_that_were_swapped_whole_are_told_by_their_values(name):
    np.testing.assert_array_equal(converted(dose(DOSES[name], uid.ExplicitVRBigEndian)), DOSES[name])


@pytest.mark.parametrize("name", ["small", "ramp", "constant", "box"])
def test_an_order_that_is_in_doubt_is_not_guessed(name):
    with pytest.raises(TranscodeError, match="which of two byte orders"):
        converted(dose(DOSES[name], uid.ExplicitVRBigEndian))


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
