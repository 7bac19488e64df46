import dataclasses

import numpy as np
import pytest

from slicecodecs import OptionError, StreamError, decode, decode_prefix, encode, join_frame, split_frame
from slicecodecs.head import BLANK, parse_head
from slicecodecs.stored import Stored
from tests.codecs.volumes import white_noise
from tests.support.compressed import LOSSLESS_ENCODERS, RLE


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.uint16, np.int16])
def test_numpy_integers_give_the_stream_that_pythons_do(dtype):
    limits = np.iinfo(dtype)
    volume = limits.max - (white_noise((200, 8, 8), np.uint8) // 16).astype(dtype)
    top = volume.max()
    plain = encode(volume, "dpcm", 3, exact=(int(top), int(top)), runs=[100, 100], threads=1)
    for exact in ((top, top), np.array([top, top])):
        assert (
            encode(volume, "dpcm", dtype(3), exact=exact, runs=np.array([100, 100], dtype), threads=dtype(1)) == plain
        )
    result = decode(plain, threads=dtype(1), max_bytes=np.uint16(volume.nbytes))
    np.testing.assert_array_equal(result == limits.max, volume == limits.max)


def test_a_frames_shape_may_be_numpy_integers():
    frame = LOSSLESS_ENCODERS[RLE](white_noise((40, 40), np.uint8) // 64)
    samples, recipe = split_frame(frame, np.array([40, 40, 1], np.uint8), threads=np.int8(1))
    assert join_frame(samples, recipe, threads=np.int8(1)) == frame


@pytest.mark.parametrize(
    "argument",
    [
        *({"exact": each} for each in (0, 7, (1,), (1, 2, 3), (0.5, 2), ("1", "2"), "12", (None, 1), (True, True))),
        *({"runs": each} for each in (2, [1.5, 1.5], "11", [[1, 1]])),
        *({"threads": each} for each in (True, 1.0, "1")),
        *({"max_error": each} for each in (np.True_, np.float32(1), None)),
    ],
    ids=str,
)
def test_other_types_get_an_option_error(argument):
    with pytest.raises(OptionError, match=next(iter(argument))):
        encode(np.zeros((2, 4, 4), np.uint8), "dpcm", **{"max_error": 1} | argument)


def blank_stream(slices, side):
    head = parse_head(encode(np.zeros((1, 4, 4), np.uint16), "stored"))
    layout = dataclasses.replace(head.layout, runs=(slices,), rows=side, columns=side)
    return dataclasses.replace(
        head, layout=layout, groups=(BLANK,) * len(list(layout.boxes(Stored(b"", layout).group_slices)))
    ).to_bytes()


@pytest.mark.usefixtures("memory_cap")
@pytest.mark.parametrize("function", [decode, decode_prefix])
def test_a_few_bytes_that_claim_gigabytes_are_refused(function):
    assert function(blank_stream(2, 64), max_bytes=16384).shape == (2, 64, 64)
    with pytest.raises(StreamError, match="16384 bytes, and max_bytes is 16383"):
        function(blank_stream(2, 64), max_bytes=16383)
    with pytest.raises(StreamError, match="8589934592 bytes, and max_bytes is 2147483648"):
        function(blank_stream(64, 8192))
    with pytest.raises(StreamError, match="no memory"):
        function(blank_stream(64, 8192), max_bytes=1 << 40)
    with pytest.raises(OptionError, match="max_bytes"):
        function(blank_stream(2, 64), max_bytes=1e9)
