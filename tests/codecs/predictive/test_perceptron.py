from typing import ClassVar

import numpy as np
import pytest

import slicecodecs
from tests.codecs.contract import CodecContract
from tests.codecs.predictive.cases import BLOCKS, code_first_group
from tests.codecs.predictive.plain import decode_perceptron
from tests.codecs.volumes import phantom


class TestPerceptron3d(CodecContract):
    codec = "perceptron"

    @pytest.mark.parametrize("max_error", [0, 2])
    @pytest.mark.parametrize("name", BLOCKS)
    def test_the_plain_decoder_agrees(self, name, max_error):
        model, layout, data, decoded = code_first_group(self.codec, BLOCKS[name], max_error, **self.options)
        np.testing.assert_array_equal(decode_perceptron(model, data, layout, decoded.shape), decoded)


class TestPerceptron2d(TestPerceptron3d):
    options: ClassVar[dict] = {"dimensions": 2}


def size(volume, **options):
    return len(slicecodecs.encode(volume, "perceptron", **options))


@pytest.mark.parametrize("axis", [0, 3], ids=["slices", "colours"])
def test_three_dimensions_exploit_alike_bands(axis):
    volume = np.repeat(phantom((1, 96, 96), noise=30)[..., None], 3, axis)
    assert size(volume, dimensions=3) < 0.7 * size(volume, dimensions=2)


def test_the_delta_rule_learns_a_direction_at_any_bit_depth():
    rng = np.random.default_rng(0)
    for peak in 255, 65535:
        stripes = np.tile(rng.integers(peak, size=128), (128, 1)).astype(np.uint16)
        assert size(stripes) < 0.45 * size(rng.permutation(stripes.ravel()).reshape(128, 128))


def test_a_flat_area_costs_about_a_bit_a_row():
    image = np.full((512, 512), 3000, np.uint16)
    image[-1, -1] = 0
    assert size(image) < 200
