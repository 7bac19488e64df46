import io

import numpy as np
import pytest
from pydicom import uid

from slicevault.archive.retrieval import outgoing
from slicevault.dicom.file.header import EXPLICIT_LITTLE, read_header
from slicevault.dicom.pixels.native_layout import fault_of
from slicevault.dicom.pixels.sample_format import PixelError
from tests.codecs.volumes import phantom
from tests.support.archives import lookup, store
from tests.support.compressed import colour_phantom
from tests.support.objects import file_bytes, image, parse
from tests.support.pictures import rendered

GREY = phantom((4, 48, 55), np.uint8) | 1


def fault(source):
    return fault_of(read_header(io.BytesIO(file_bytes(source))))


@pytest.mark.parametrize(
    "pixels",
    [
        GREY[0].astype(np.uint16),
        colour_phantom(1)[:, :, :55],
        np.pad(GREY[0], [(0, 0), (0, 1)]),
        np.ones((52, 60), np.uint8),
    ],
    ids=["16 bits", "colour", "padded rows", "larger"],
)
def test_pixels_that_are_too_long_for_their_header_are_flagged_and_not_shown_scrambled(pixels):
    source = image(GREY[0], PixelData=pixels.tobytes())
    assert "too long" in fault(source)
    with pytest.raises(PixelError, match="too long"):
        rendered(source)


@pytest.mark.parametrize(
    ("surplus", "is_flagged"), [(b"\1" * 20, False), (bytes(4096), True), (GREY[0].tobytes(), True)], ids=range(3)
)
def test_padding_and_an_uncounted_frame_change_no_picture(surplus, is_flagged):
    source = image(GREY, PixelData=GREY.tobytes() + surplus)
    assert bool(fault(source)) == is_flagged
    np.testing.assert_array_equal(rendered(source, 3), rendered(image(GREY), 3))


def test_an_image_whose_frames_are_not_counted_at_all_shows_its_first():
    np.testing.assert_array_equal(rendered(image(GREY[0], PixelData=GREY[0].tobytes() * 15)), rendered(image(GREY[0])))


def test_pixels_that_are_too_long_still_leave_in_another_syntax(archive):
    source = image(GREY[0], uid.ImplicitVRLittleEndian, PixelData=GREY.tobytes())
    assert store(archive, source).fault
    assert outgoing.can_give(stored := lookup(archive, source.SOPInstanceUID), EXPLICIT_LITTLE)
    assert parse(b"".join(outgoing.file_in(archive, stored, EXPLICIT_LITTLE))).PixelData == GREY.tobytes()
