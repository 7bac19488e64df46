import numpy as np
import pytest

import slicecodecs
from slicecodecs import StreamError
from slicecodecs.cas_nnp.codec import CasNnp
from slicecodecs.cas_nnp.examples import Examples, draw_examples
from slicecodecs.cas_nnp.network import Networks, predict_error
from slicecodecs.cas_nnp.texture import EDGE, GRADIENT, PLAIN, measure, region_of
from slicecodecs.cas_nnp.training import train
from slicecodecs.head import parse_head
from tests.codecs.cas_nnp import plain
from tests.codecs.contract import CodecContract
from tests.codecs.predictive.cases import BLOCKS, code_first_group, padded_phantom
from tests.codecs.predictive.plain import four, raster
from tests.codecs.volumes import phantom


class TestCasNnp(CodecContract):
    codec = "cas-nnp"


@pytest.mark.parametrize(("max_error", "weights"), [(0, "set"), (2, "slice")])
@pytest.mark.parametrize("name", BLOCKS)
def test_the_plain_decoder_agrees(name, max_error, weights):
    model, layout, data, decoded = code_first_group("cas-nnp", BLOCKS[name], max_error, weights=weights)
    np.testing.assert_array_equal(plain.decode(model, data, layout, decoded.shape), decoded)
    assert np.abs(decoded.astype(int) - BLOCKS[name][: len(decoded)]).max() <= max_error


def float_output(networks, region, templates):
    parameters, unit = networks.parameters[region].astype(float), 2.0 ** networks.scales[region]
    hidden = parameters[:272].reshape(16, 17)
    return unit * (np.tanh(templates / unit @ hidden[:, :16].T + hidden[:, 16]) @ parameters[272:288] + parameters[288])


def test_fixed_point_follows_the_real_network():
    rng = np.random.default_rng(0)
    networks = Networks(np.full(3, 6, np.uint8), rng.normal(0, 0.5, (3, 289)).astype(np.float16))
    templates = rng.normal(0, 100, (200, 16)).astype(np.int32)
    outputs = [predict_error(networks.fixed_point()[1], row, np.zeros(16, np.int64)) / 256 for row in templates]
    np.testing.assert_allclose(outputs, float_output(networks, 1, templates), atol=0.03)


@pytest.mark.parametrize(
    ("errors", "region"),
    [([0, 1] * 5, PLAIN), ([-90, -9, -5, 0, 0, 0, 0, 5, 9, 90], GRADIENT), ([0] * 5 + [90] * 5, EDGE)],
)
def test_the_switch_tells_textures_apart(errors, region):
    assert region_of(*measure(np.array(errors + [0] * 6, np.int32)), np.full(13, 25 * 1600)) == region


def test_examples_are_the_linear_stages_errors_outside_flat_areas():
    image = padded_phantom((12, 14))
    levels, errors, expected = dict(np.ndenumerate(image.astype(int))), {}, []
    for y, x in raster(*image.shape):
        near = four(levels, y, x)
        errors[y, x] = 4 * levels[y, x] - np.dot([2, -1, 2, 1], near)
        template = [errors.get((y + dy, x + dx), 0) for dy, dx in plain.TEMPLATE]
        if len({*near, levels[y, x]}) > 1:
            expected.append([*template, errors[y, x], *plain.texture(template)])
    assert sorted(np.column_stack(draw_examples([image], 1000, 0, 65535)).tolist()) == sorted(expected)


def test_training_learns_what_no_linear_predictor_can():
    templates = np.random.default_rng(0).normal(0, 100, (3000, 16)).astype(np.int32)
    targets = np.maximum(templates[:, 0], templates[:, 2])
    examples = Examples(templates, targets, np.zeros((3000, 2), np.int64))
    networks = train(examples, np.ones(13, np.int64), 15)
    linear = templates @ np.linalg.lstsq(templates, targets)[0]
    assert np.std(float_output(networks, PLAIN, templates) - targets) < 0.3 * np.std(linear - targets)


def test_encoding_is_repeatable_on_any_number_of_threads():
    volume = phantom((2, 64, 64))
    streams = [slicecodecs.encode(volume, "cas-nnp", weights="slice", threads=threads) for threads in (1, 2)]
    assert streams[0] == streams[1]


def test_small_slices_share_their_weights():
    volume = phantom((4, 64, 64))
    shared, own = (slicecodecs.encode(volume, "cas-nnp", weights=weights) for weights in ("auto", "slice"))
    assert len(shared) < len(own) - 3 * 1700


def test_large_unlike_slices_get_their_own_weights():
    # Each slice is a sum of its own waves, which only its own predictor can cancel.
    rng = np.random.default_rng(0)
    phases = np.tensordot(rng.uniform(-3, 3, (3, 5, 2)), np.indices((224, 224)), 1)
    volume = (2000 * np.sin(phases).sum(axis=1) + rng.normal(0, 20, (3, 224, 224))).astype(np.int16)
    auto, shared = (slicecodecs.encode(volume, "cas-nnp", weights=weights) for weights in ("auto", "set"))
    assert parse_head(auto).model == b"\1"
    assert len(auto) < len(shared)


@pytest.mark.parametrize("weight", [np.nan, np.inf, 129])
def test_a_weight_that_could_overflow_is_refused(weight):
    model, layout, _, _ = code_first_group("cas-nnp", BLOCKS["row"])
    with pytest.raises(StreamError, match="out of range"):
        CasNnp(model[:-2] + np.array(weight, "<f2").tobytes(), layout)
