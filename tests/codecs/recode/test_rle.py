import struct

import numpy as np
import pytest

from slicecodecs import RecodeError, join_frame, split_frame
from tests.codecs.recode import plain_rle
from tests.codecs.recode.frames import assert_rebuilt_unaided, picture, squeezed
from tests.support.compressed import LOSSLESS_ENCODERS, RLE

HABITS = [
    {},
    {"by_row": False},
    {"least_run": 2},
    {"most": 127, "pad": b""},
    {"least_run": 5, "most": 9, "pad": b"\x80"},
]


@pytest.mark.parametrize("habits", HABITS)
@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 1, 1), (7, 2, 1), (9, 300, 1), (13, 11, 3)])
def test_any_habits_are_learnt_and_the_page_is_enough_to_read_them(shape, habits):
    for samples in (picture(shape), picture(shape, np.uint8)):
        frame = plain_rle.rle(samples, **habits)
        assert plain_rle.joined(samples, assert_rebuilt_unaided(frame, samples)) == frame


def test_a_regular_encoder_costs_a_few_bytes_however_large_the_frame():
    samples = picture((200, 400, 1))
    assert len(assert_rebuilt_unaided(LOSSLESS_ENCODERS[RLE](squeezed(samples)), samples)) < 120


def test_a_last_packet_that_runs_over_and_bytes_after_it():
    samples = np.array([[[1], [2], [2], [2], [2]]], np.uint8)
    assert_rebuilt_unaided(plain_rle.frame_of([b"\0\1\xfc\2rest"]), samples)


def test_unused_offsets_may_hold_anything():
    frame = plain_rle.rle(samples := picture())
    frame = frame[:60] + struct.pack("<I", 77) + frame[64:]
    assert join_frame(*split_frame(frame, samples.shape)) == frame


def test_it_needs_its_shape():
    with pytest.raises(RecodeError, match="shape"):
        split_frame(plain_rle.rle(picture()))
    with pytest.raises(RecodeError, match="2 segments"):
        split_frame(plain_rle.rle(picture()), (21, 26, 3))
