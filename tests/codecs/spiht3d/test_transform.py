import numpy as np
import pytest

from slicecodecs.spiht3d.lifting import analyse, synthesise
from slicecodecs.spiht3d.transform import Transform
from tests.codecs.spiht3d import plain
from tests.codecs.volumes import jumps


@pytest.mark.parametrize("name", plain.FILTERS)
def test_lifting_matches_the_plain_equations_and_is_reversible(name):
    for length in range(2, 14):
        source = np.random.default_rng(length).integers(-(2**20), 2**20, (length, 19), np.int32)
        lines = source.copy()
        analyse(lines, name)
        np.testing.assert_array_equal(lines, plain.split(source, name))
        synthesise(lines, name)
        np.testing.assert_array_equal(lines, source)


@pytest.mark.parametrize(("name", "moments"), [("S+P", 2), ("I(2,2)", 2), ("I(4,2)", 4), ("I(2+2,2)", 4)])
def test_the_high_band_has_its_vanishing_moments(name, moments):
    for degree in range(moments + 1):
        line = 64 * np.arange(24, dtype=np.int32) ** degree
        analyse(line, name)
        assert line[15:21].any() == (degree == moments)


def test_the_scaling_factors_are_those_of_figure_5():
    transform = Transform("I(4,2)", 2, (4, 4, 4))
    quarters = 2 ** (transform.axial_shifts()[:, None, None] + transform.transaxial_bands()[0])
    subbands = quarters[:, [0, 0, 1, 1, 0, 2, 2], [0, 1, 0, 1, 2, 0, 2]] / 4
    assert subbands.tolist() == [
        [8, 4, 4, 2, 2, 2, 1],
        [4, 2, 2, 1, 1, 1, 1 / 2],
        [4, 2, 2, 1, 1, 1, 1 / 2],
        [2, 1, 1, 1 / 2, 1 / 2, 1 / 2, 1 / 4],
    ]


@pytest.mark.parametrize("name", plain.FILTERS)
def test_full_range_jumps_survive_the_whole_transform(name):
    source = jumps((16, 33, 20), np.uint16).astype(np.int32)
    volume, transform = source.copy(), Transform(name, 3, source.shape)
    transform.forward(volume)
    assert not np.array_equal(volume, source)
    transform.inverse(volume)
    np.testing.assert_array_equal(volume, source)
