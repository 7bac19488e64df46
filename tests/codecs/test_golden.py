"""Streams that earlier versions wrote, and other CPUs, must give the same pixels for ever."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import llvmlite.binding
import numpy as np
import pytest

import slicecodecs
from slicecodecs.auto import CANDIDATES
from slicecodecs.head import DTYPES, parse_head
from slicecodecs.registry import STORED
from tests.codecs.volumes import phantom

GOLDEN = Path(__file__).with_name("golden")
STREAMS = sorted(GOLDEN.glob("*.slcs"))

TARGETS = {"host": {}, "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}
if platform.machine() == "x86_64":
    TARGETS = {"host": {}, "sse2": {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"}}
    if llvmlite.binding.get_host_cpu_features()["avx2"]:
        TARGETS["avx2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"}

DECODE = """
import pathlib, sys, numba, numpy, slicecodecs
for path in pathlib.Path(sys.argv[1]).glob("*.slcs"):
    guide = numpy.load(path.with_suffix(".npz")).get("guide")
    numpy.save(path.with_suffix(".npy"), slicecodecs.decode(path.read_bytes(), guide=guide))
print(numba.core.registry.cpu_target.target_context.codegen().magic_tuple()[1])
"""
ENCODE = """
import pathlib, sys, numpy, slicecodecs
pathlib.Path(sys.argv[1]).write_bytes(slicecodecs.encode(numpy.load(sys.argv[2])["pixels"]))
"""


def expected(path):
    return np.load(path.with_suffix(".npz"))["pixels"]


def run_on(target, script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(
        command, env=os.environ | TARGETS[target], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


@pytest.mark.parametrize("name", ["golden", "golden/broken", "recode/golden", "recode/golden/broken"])
def test_no_golden_file_has_been_changed_or_removed(name):
    """A new file adds a line to the list. No line ever changes."""
    folder = GOLDEN.parent / name
    listed = dict(line.split()[::-1] for line in (folder / "SHA256SUMS").read_text().splitlines())
    files = [*folder.glob("*.slcs"), *folder.glob("*.npz")]
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files} == listed


def test_the_golden_streams_cover_the_container():
    heads = [parse_head(path.read_bytes()) for path in STREAMS]
    kinds = {(group.stored, bool(group.length)) for head in heads if head.codec_id != STORED for group in head.groups}
    assert kinds == {(False, True), (True, True), (True, False)}
    assert {head.levels.dtype for head in heads} == set(DTYPES)
    assert {head.dimensions for head in heads} == {2, 3, 4}
    assert {head.levels.dtype.itemsize for head in heads if head.codec_id == STORED} == {1, 2}
    assert any(head.levels.exact for head in heads)
    assert any(head.layout.tile[0] < head.layout.rows for head in heads)
    assert any(head.layout.tile[1] < head.layout.columns for head in heads)


def test_the_golden_streams_have_each_mode_and_stage_of_setnet():
    heads = [parse_head(path.read_bytes()) for path in STREAMS]
    assert {head.model[0] for head in heads if head.codec_id == "setnet" and not head.is_guided} >= {0, 1, 2, 4, 6, 7}


def test_every_codec_has_lossless_and_near_lossless_golden_streams():
    heads = [parse_head(path.read_bytes()) for path in STREAMS]
    found = {(head.codec_id, bool(head.layout.max_error)) for head in heads}
    assert found >= {(codec, lossy) for codec in CANDIDATES for lossy in (False, True)}


@pytest.mark.parametrize("path", STREAMS, ids=lambda path: path.stem)
def test_a_golden_stream_gives_its_pixels(path):
    decoded = slicecodecs.decode(path.read_bytes(), guide=np.load(path.with_suffix(".npz")).get("guide"))
    np.testing.assert_array_equal(decoded, expected(path), strict=True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("newer-version", "format version 255"),
        ("unknown-codec", "needs the codec 'later'"),
        ("guide-for-another-codec", "dpcm takes no guide"),
        ("head-altered", "its head fails its checksum"),
        ("filter-cut-short", "ends inside a field"),
        ("group-altered", "group 0 fails its checksum"),
        ("wrong-pixels", "the pixels of group 0 fail their checksum"),
        ("truncated", "last 9 bytes are missing"),
        ("bytes-after-the-end", "follow its end"),
    ],
)
def test_a_broken_stream_is_refused_with_its_cause(name, cause):
    """Each was made from the same guided stream."""
    guide = np.load(GOLDEN / "guided-every-part.npz")["guide"]
    with pytest.raises(slicecodecs.StreamError, match=cause):
        slicecodecs.decode((GOLDEN / "broken" / f"{name}.slcs").read_bytes(), guide=guide)


@pytest.fixture(scope="module")
def streams_from_two_targets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets") / "streams"
    shutil.copytree(GOLDEN, folder)
    for seed, target in enumerate(list(TARGETS)[:2]):
        np.savez(folder / f"{target}.npz", pixels=phantom((9, 200, 210), seed=seed))
        run_on(target, ENCODE, folder / f"{target}.slcs", folder / f"{target}.npz")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_every_cpu_target_decodes_the_same_pixels(target, streams_from_two_targets, tmp_path):
    folder = shutil.copytree(streams_from_two_targets, tmp_path / "streams")
    cpu = run_on(target, DECODE, folder).strip()
    assert cpu == TARGETS[target].get("NUMBA_CPU_NAME", llvmlite.binding.get_host_cpu_name())
    for path in folder.glob("*.slcs"):
        np.testing.assert_array_equal(np.load(path.with_suffix(".npy")), expected(path), path.name, strict=True)
