import numpy as np
import pytest

from slicecodecs import RecodeError, join_frame, split_frame
from slicecodecs.recode.jpeg_2000 import blocks, wavelet
from slicecodecs.recode.jpeg_2000.mq_coder import SET_BITS
from tests.codecs.recode import plain_jpeg_2000 as plain
from tests.codecs.recode.frames import assert_rebuilt_unaided, openjpeg, picture
from tests.codecs.volumes import DTYPES, white_noise
from tests.support.tools import run_tool


@pytest.mark.parametrize("seed", range(12))
def test_the_transform_is_the_standards(seed):
    rows, columns, left, top = np.random.default_rng(seed).integers(1, 4 + 2 * seed, 4).tolist()
    plane = white_noise((rows, columns), np.int16, seed).astype(np.int32)
    expected = plain.transformed(plane, left, top, 4)
    wavelet._transform(plane, np.empty_like(plane), left, top, left + columns, top + rows, 4)
    np.testing.assert_array_equal(plane, expected)


@pytest.mark.parametrize("is_causal", [False, True])
@pytest.mark.parametrize("orientation", range(4))
@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (18, 1), (14, 13), (16, 16)])
def test_a_block_is_coded_as_the_standard_does_it(shape, orientation, is_causal):
    rng = np.random.default_rng([*shape, orientation])
    block = (rng.laplace(0, 1, shape) * rng.choice([0, 0.4, 3, 90], shape, p=[0.5, 0.3, 0.15, 0.05])).astype(np.int32)
    block[0, 0] = -131
    row = np.array([[0, 0, 0, *shape[::-1], orientation, 20, blocks.CAUSAL * is_causal]])
    coded = blocks.code_blocks(block[None], row, np.full((1, 2), blocks.ALL), SET_BITS)
    assert coded.codes[slice(*coded.segments[0])].tobytes() == plain.coded_block(block, orientation, is_causal)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 70, 1), (131, 149, 1), (67, 70, 3)])
def test_openjpegs_streams_need_no_packet_headers(shape, dtype):
    for samples in (picture(shape, dtype), np.zeros(shape, dtype), white_noise(shape, dtype)):
        assert len(assert_rebuilt_unaided(openjpeg(samples), samples)) < 160


def test_a_jp2_file_and_bytes_after_the_end():
    samples = picture((70, 80, 3), np.uint8)
    assert_rebuilt_unaided(openjpeg(samples, codecformat="jp2", mct=True) + b"\0", samples)


def test_the_bytes_do_not_depend_on_the_threads():
    samples, recipe = split_frame(frame := openjpeg(picture((500, 600, 1))))
    assert {join_frame(samples, recipe, threads=threads) for threads in (1, 2, 5)} == {frame}


def test_lossy_streams_are_refused_by_name():
    with pytest.raises(RecodeError, match="lossy JPEG 2000"):
        split_frame(openjpeg(picture((64, 64, 1)), reversible=False, level=40))


def opj_compress(folder, samples, options):
    rows, columns, count = samples.shape
    source = folder / ("in.pgm" if count == 1 else "in.ppm")
    head = f"P{5 if count == 1 else 6}\n{columns} {rows}\n{np.iinfo(samples.dtype).max}\n"
    source.write_bytes(head.encode() + samples.astype(samples.dtype.newbyteorder(">")).tobytes())
    run_tool("opj_compress", "-i", source, "-o", folder / "out.j2k", *options.split())
    return (folder / "out.j2k").read_bytes()


LAYERED = "-r 30,8,1 -n 4 -c [32,32],[16,64] -b 8,16"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *(f"-p {order} {LAYERED} -t 50,60 -d 7,3 -T 2,1" for order in ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")),
        *(f"-M {style}" for style in (1, 2, 4, 5, 8, 16, 20, 32, 63)),
        f"-M 1 {LAYERED}",
        "-SOP -EPH",
        f"-SOP -EPH {LAYERED}",
        "-t 64,64 -TP R -PLT -TLM",
        "-t 33,37 -n 3 -d 1,1",
        "-b 1024,4 -mct 0",
        "-b 4,1024 -n 1",
    ],
)
def test_whatever_opj_compress_writes(tmp_path, options):
    for samples in (picture((131, 149, 1)), picture((90, 101, 3), np.uint8)):
        frame = opj_compress(tmp_path, samples, options)
        found, recipe = split_frame(frame)
        np.testing.assert_array_equal(found, samples)
        assert join_frame(found, recipe) == frame
        assert recipe[1] <= 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-POC T1=0,0,1,3,1,CPRL/T1=3,0,1,6,1,LRCP", "order of progression"),
        ("-ROI c=0,U=3", "region"),
        ("-s 2,2", "subsampled"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(tmp_path, options, cause):
    with pytest.raises(RecodeError, match=cause):
        split_frame(opj_compress(tmp_path, picture((131, 149, 1)), options))
