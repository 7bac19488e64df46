"""What holds for every syntax: golden recipes, refusals, and safety on any bytes."""

import contextlib
import random
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

from slicecodecs import RecodeError, StreamError, join_frame, split_frame
from slicecodecs.recode import jpeg_xl
from tests.codecs.recode.frames import baseline, one_of_each, picture, squeezed

GOLDEN = Path(__file__).with_name("golden")
CASES = sorted(GOLDEN.glob("*.npz"))


def golden(path):
    """Its samples, recipe and frame."""
    with np.load(path) as case:
        return case.get("samples"), case["recipe"].tobytes(), case["frame"].tobytes()


def test_the_golden_recipes_have_every_syntax_and_each_way_of_coding_it():
    recipes = [golden(path)[1] for path in CASES]
    assert {recipe[0] for recipe in recipes} == {1, 2, 3, 4, 5}
    ways = {(syntax, way) for syntax, edits, way, *_ in recipes if not edits}
    assert ways >= {(1, 0), (1, 3), (1, 4), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2), (4, 1), (4, 2)}


@pytest.mark.parametrize("path", sorted(GOLDEN.glob("broken/*.npz")), ids=lambda path: path.stem)
def test_a_broken_recipe_is_refused(path):
    with np.load(path) as case, pytest.raises(StreamError):
        join_frame(case.get("samples"), case["recipe"].tobytes())


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_a_golden_recipe_gives_its_frame(path):
    samples, recipe, frame = golden(path)
    assert join_frame(samples, recipe) == frame


def mutated(rng, data):
    changed = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(min(len(changed), rng.choice([130, 130, len(changed)])) or 1)
        value = bytes([rng.choice([0, 1, 0x7F, 0xFF, rng.randrange(256)])])
        changed[at : at + rng.choice([0, 1, 1, 1, 1, 1, 3, 1 << 20])] = value
    return bytes(changed)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_garbage_behind_valid_checksums_in_a_recipe(path, memory_cap):
    rng, (samples, recipe, _), refused = random.Random(path.stem), golden(path), 0
    for _ in range(150):
        try:
            join_frame(samples, mutated(rng, recipe), threads=1)
        except StreamError:
            refused += 1
    assert refused


# The two of JPEG-LS with a preset range are left out, since their damaged frames take many seconds.
@pytest.mark.parametrize("path", [each for each in CASES if "-range" not in each.name], ids=lambda path: path.stem)
def test_garbage_behind_valid_checksums_in_a_frame_is_refused_or_comes_back(path, memory_cap):
    rng, (samples, _, frame), came_back = random.Random(path.stem), golden(path), 0
    for number in range(120):
        with contextlib.suppress(RecodeError):
            changed, shape = mutated(rng, frame), (19, 22, 3) if samples is None else samples.shape
            split = split_frame(changed, shape, decoded=samples if number % 2 else None, threads=1)
            assert join_frame(*split, threads=1) == changed
            came_back += 1
    assert came_back


@pytest.mark.parametrize("name", one_of_each())
def test_another_shape_is_refused_before_any_decoding(name):
    frame, shape = one_of_each()[name]
    samples, recipe = split_frame(frame, shape)
    if name != "rle":
        with pytest.raises(RecodeError, match="should be 60000x60000x1"):
            split_frame(frame, (60_000, 60_000, 1))
    if name not in ("rle", "baseline"):
        with pytest.raises(StreamError, match="other samples"):
            join_frame(samples[1:], recipe)


def test_baseline_jpeg_shrinks_and_has_no_samples():
    samples, recipe = split_frame(frame := baseline(picture((200, 200, 3), np.uint8)))
    assert (samples, join_frame(None, recipe)) == (None, frame)
    assert len(recipe) < 0.95 * len(frame)


def test_a_jpeg_that_jpeg_xl_gets_wrong_is_refused(monkeypatch):
    monkeypatch.setattr(jpeg_xl.imagecodecs, "jpegxl_decode_jpeg", lambda *_, **__: b"other")
    with pytest.raises(RecodeError, match="as it was"):
        split_frame(baseline(picture(dtype=np.uint8)))


@pytest.mark.parametrize(
    ("encode", "cause"),
    [
        (lambda each: imagecodecs.jpegls_encode(each, level=2), "near-lossless"),
        (lambda each: imagecodecs.htj2k_encode(each, reversible=True), "high-throughput"),
        (lambda each: imagecodecs.jpeg8_encode(each >> 4, bitspersample=12), "12 bits"),
        (imagecodecs.png_encode, "not JPEG"),
        (lambda _: b"", "not JPEG"),
    ],
)
def test_other_compression_is_refused_by_name(encode, cause):
    with pytest.raises(RecodeError, match=cause):
        split_frame(encode(squeezed(picture((64, 64, 1)))))


def test_samples_of_another_kind_are_an_error():
    frame, shape = one_of_each()["jpeg-ls"]
    with pytest.raises(ValueError, match="8- or 16-bit integers"):
        join_frame(np.zeros(shape), split_frame(frame).recipe)
