"""setnet with a guide."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import slicecodecs
from slicecodecs import OptionError, StreamError
from slicecodecs.decoder import Decoder
from slicecodecs.encoder import encode_parts
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.guides import Guided
from slicecodecs.head import head_length, parse_head
from slicecodecs.layout import Box
from slicecodecs.setnet.guide.filter import GuideFilter, rings
from slicecodecs.setnet.guide.trial import estimate_saving
from tests.codecs.contract import mutate, peak_error
from tests.codecs.setnet import plain_guide, plain_network
from tests.codecs.setnet.plain_model import read_model
from tests.codecs.volumes import DTYPES, jumps, phantom, white_noise
from tests.support.scans import reconstructions

GOLDEN = Path(__file__).parents[1] / "golden"
SOFT, _, SHARP = reconstructions((4, 96, 96))


def encoded(volume, guide, **options):
    return slicecodecs.encode(volume, guide=guide, **{"effort": "fast"} | options)


def test_another_reconstruction_saves_much_and_an_unrelated_scan_nothing():
    alone, other = len(encoded(SHARP, None)), reconstructions(SOFT.shape, seed=1)[0]
    assert len(encoded(SHARP, SOFT)) < 0.7 * alone < 0.72 * len(encoded(SHARP, other))
    related, unrelated = estimate_saving(SHARP[:2], SOFT[:2]), estimate_saving(SHARP[:2], other[:2])
    assert related.saved > 0.3 * related.alone
    assert unrelated.saved < 0.03 * unrelated.alone


def test_a_factor_that_varies_with_place_and_slice_still_leaves_a_gain():
    """As between PET with and without its correction for attenuation."""
    corrected = phantom((6, 128, 128), np.uint16, noise=80) * 8
    y, x = np.indices((128, 128))
    factor = np.exp(-2 * np.exp(-((y - 64) ** 2 + (x - 64) ** 2) / 1200)) * np.linspace(0.3, 1, 6)[:, None, None]
    plain = (corrected * factor).astype(np.uint16)
    assert len(encoded(plain, corrected, effort="default")) < 0.9 * len(encoded(plain, None, effort="default"))
    assert estimate_saving(plain[:2], corrected[:2]).saved > 0.5


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (3, 17, 33), (9, 20, 20)])
def test_any_volume_comes_back_with_any_guide(shape, dtype):
    volumes = phantom(shape, dtype), jumps(shape, dtype), np.zeros(shape, dtype), white_noise(shape, np.uint16)
    for volume, guide in zip(volumes, (*volumes[::-1],), strict=True):
        decoded = slicecodecs.decode(encoded(volume, guide), guide=guide.astype(guide.dtype.newbyteorder(">")))
        np.testing.assert_array_equal(decoded, volume, strict=True)


def test_an_error_bound_padding_runs_and_stripes():
    volume = np.where(np.indices(SHARP.shape)[2] < 20, -2000, SHARP).astype(np.int16)
    decoded = slicecodecs.decode(encoded(volume, SOFT, max_error=2, exact=(-2000, -2000), runs=[1, 3]), guide=SOFT)
    assert (peak_error(decoded, volume), (decoded[..., :20] == -2000).all()) == (2, True)
    soft, _, sharp = reconstructions((1, 40, 8300))
    np.testing.assert_array_equal(slicecodecs.decode(encoded(sharp, soft), guide=soft), sharp)


def test_the_guide_has_to_be_the_right_one():
    stream = encoded(SHARP, SOFT)
    assert (stream[4], encoded(SHARP, None)[4]) == (2, 1)
    with pytest.raises(StreamError, match="needs the same one"):
        slicecodecs.decode(stream)
    with pytest.raises(StreamError):
        slicecodecs.decode(stream, guide=SOFT[::-1])
    for call in (lambda: slicecodecs.decode(stream, guide=SOFT[1:]), lambda: encoded(SHARP, SOFT.astype(float))):
        with pytest.raises(ValueError, match="A guide is for grey images"):
            call()
    with pytest.raises(OptionError, match="Only setnet"):
        slicecodecs.encode(SHARP, "dpcm", guide=SOFT)


def with_every_part(model, spread, **changes):
    """Weights that no fit would give."""
    rng, given = np.random.default_rng(spread), GuideFilter.read(rest := FieldReader(model))
    parts = {"own": len(rings(11)), "beside": len(rings(4)), "local": (10, 15), "detail": 10}
    weights = {name: rng.integers(-spread, spread, size) for name, size in parts.items()}
    dataclasses.replace(given, radius=11, beside_radius=4, degree=4, **weights, **changes).write(
        fields := FieldWriter()
    )
    return fields.getvalue() + rest.raw(rest.remaining)


def plain_decode(model, layout, box, guide, data):
    guidance, rest = plain_guide.guidance(model, layout, box, guide)
    return plain_network.decode_group(read_model(rest, layout, guidance), layout, box, data)


@pytest.mark.parametrize(("spread", "changes"), [(30, {}), (60_000, {"low": -20_000, "high": 900, "fine_bits": 1})])
def test_the_page_is_enough_to_decode(spread, changes):
    volume, guide = SHARP[:3, :36, :50].clip(-600), SOFT[:3, :36, :50]
    head = encode_parts(volume, "setnet", 0, {}, guide=guide).head
    model, box = with_every_part(head.model, spread, **changes), Box(range(3), range(32, 36), range(16, 50))
    block = np.ascontiguousarray(head.levels.from_values(volume[:, None])[box.index])
    data = Guided(model, head.layout, guide.__getitem__).encode(block, box)
    np.testing.assert_array_equal(plain_decode(model, head.layout, box, guide, data), block[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(GOLDEN.glob("guided-*.slcs")), ids=lambda path: path.stem)
def test_the_page_is_enough_to_decode_a_golden_stream(path):
    data, arrays = path.read_bytes(), np.load(path.with_suffix(".npz"))
    head = parse_head(data)
    [box] = Decoder(head).boxes
    decoded = plain_decode(head.model, head.layout, box, arrays["guide"], data[head_length(data) :])
    np.testing.assert_array_equal(decoded + head.levels.low, arrays["pixels"])


def test_garbage_behind_valid_checksums_gives_an_error_or_a_block():
    volume, guide, rng = SHARP[:2, :30, :35], SOFT[:2, :30, :35], np.random.default_rng(0)
    head = encode_parts(volume, "setnet", 0, {}, guide=guide).head
    model, box, reached = with_every_part(head.model, 30), next(head.layout.boxes(2)), 0
    data = Guided(model, head.layout, guide.__getitem__).encode(head.levels.from_values(volume[:, None]), box)
    for number in range(300):
        try:
            changed = mutate(model[:20], rng) + model[20:] if number % 2 else mutate(model, rng)
            codec = Guided(changed, head.layout, guide.__getitem__)
            own = next(head.layout.boxes(codec.group_slices))
            assert codec.decode(data, own).shape == head.layout.block_shape(own)
        except StreamError as error:
            reached += "not end where" in str(error)
    assert reached > 20


def test_a_large_group_is_decoded_a_slice_at_a_time():
    volume = phantom((3, 370, 370))
    parts = encode_parts(volume, "setnet", 0, {"effort": "fast"})
    out, seen = np.zeros((3, 1, 370, 370), np.int16), []
    for count in Decoder(parts.head).decode_in_steps(0, parts.groups[0], out):
        seen.append((count, [bool((out[n, 0] == volume[n]).all()) for n in range(3)]))
    assert seen == [(1, [True, False, False]), (2, [True, True, False])]
    np.testing.assert_array_equal(out[:, 0], volume)
