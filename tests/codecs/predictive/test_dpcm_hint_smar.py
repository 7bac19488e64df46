import numpy as np
import pytest

import slicecodecs
from slicecodecs.predictive.rplr import estimate_coefficients
from tests.codecs.contract import CodecContract
from tests.codecs.predictive.cases import BLOCKS, code_first_group
from tests.codecs.predictive.plain import decode_channel, four, raster
from tests.codecs.volumes import phantom

FACTORS = [(0, -1), (-1, 0), (-1, 1), (-1, -1)]


class ChannelContract(CodecContract):
    @pytest.mark.parametrize("max_error", [0, 2])
    @pytest.mark.parametrize("name", BLOCKS)
    def test_the_plain_decoder_agrees(self, name, max_error):
        _, layout, data, decoded = code_first_group(self.codec, BLOCKS[name], max_error)
        np.testing.assert_array_equal(decode_channel(self.codec, data, layout, decoded.shape), decoded)

    @pytest.mark.parametrize("max_error", [0, 2])
    def test_a_flat_area_costs_next_to_nothing(self, max_error):
        image = np.full((512, 512), 3000, np.uint16)
        image[-1, -1] = 0
        assert len(slicecodecs.encode(image, self.codec, max_error)) < 200

    @pytest.mark.parametrize("max_error", [1, 3])
    def test_on_noisy_images_the_bound_saves_the_logarithm_of_the_step(self, max_error):
        image = phantom((200, 200), noise=40)
        saved = len(slicecodecs.encode(image, self.codec)) - len(slicecodecs.encode(image, self.codec, max_error))
        assert 8 * saved / image.size == pytest.approx(np.log2(2 * max_error + 1), abs=0.1)


class TestDpcm(ChannelContract):
    codec = "dpcm"


class TestHint(ChannelContract):
    codec = "hint"


class TestSmar(ChannelContract):
    codec = "smar"


def estimated(image):
    coefficients = np.zeros((-(-image.shape[0] // 32), -(-image.shape[1] // 32), 4), np.int64)
    estimate_coefficients(image, 0, coefficients)
    return coefficients


def test_rplr_matches_textbook_recursive_least_squares():
    image = phantom((32, 32), np.uint16, noise=20)
    levels, stages = dict(np.ndenumerate(image.astype(int))), [{} for _ in range(5)]
    estimate, covariance = np.zeros(4), 0.04 * np.eye(4)
    for y, x in raster(32, 32):
        stages[0][y, x] = levels[y, x] - (sum(four(levels, y, x)) + 2) // 4
        regressors = np.array([stages[k].get((y + dy, x + dx), 0) for k, (dy, dx) in enumerate(FACTORS)])
        for k in range(4):
            stages[k + 1][y, x] = stages[k][y, x] + estimate[k] * regressors[k]
        residual = stages[4][y, x]
        scale = 0.5 + 0.5 * abs(residual) + 0.2 * sum(abs(stages[4].get((y + dy, x + dx), 0)) for dy, dx in FACTORS)
        gain = covariance @ regressors / (scale**2 + regressors @ covariance @ regressors)
        estimate = np.clip(estimate - gain * residual, -1, 1)
        covariance -= np.outer(gain, regressors @ covariance)
    np.testing.assert_allclose(estimated(image)[0, 0], 32 * estimate, atol=0.51)


def test_rplr_finds_each_blocks_own_model():
    rng, levels, zero_mean = np.random.default_rng(0), {}, {}
    for y, x in raster(128, 64):
        a1, a2 = (-0.5, 0) if x < 32 else (0, 0.5)
        zero_mean[y, x] = round(
            rng.normal(0, 20) - a1 * zero_mean.get((y, x - 1), 0) - a2 * zero_mean.get((y - 1, x), 0)
        )
        levels[y, x] = zero_mean[y, x] + (sum(four(levels, y, x)) + 2) // 4 + 30_000 * (y == x == 0)
    coefficients = estimated(np.array(list(levels.values()), np.uint16).reshape(128, 64))
    np.testing.assert_allclose(coefficients[1:].mean(axis=0), [[-16, 0, 0, 0], [0, 16, 0, 0]], atol=3)
