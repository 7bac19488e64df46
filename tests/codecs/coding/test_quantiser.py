import numpy as np
import pytest

from slicecodecs.coding.quantiser import quantise, quantise_levels, reconstruct, restore_levels


@pytest.mark.parametrize("max_error", range(8))
def test_the_index_is_the_nearest_multiple_of_the_step(max_error):
    for error in [*range(-40, 41), -65535, 65535]:
        assert quantise(error, max_error) == round(error / (2 * max_error + 1))


@pytest.mark.parametrize("max_error", range(8))
def test_reconstruction_keeps_the_bound_and_the_range(max_error):
    for prediction in -9, 0, 13, 30, 41:
        for value in range(31):
            decoded = reconstruct(prediction, quantise(value - prediction, max_error), max_error, 30)
            assert abs(decoded - value) <= max_error
            assert 0 <= decoded <= 30


@pytest.mark.parametrize("max_error", range(8))
def test_levels_quantised_beforehand_keep_the_bound(max_error):
    levels = np.arange(65536, dtype=np.uint16)
    restored = restore_levels(quantise_levels(levels, max_error), max_error, 65535)
    assert np.abs(restored.astype(int) - levels).max() == max_error


def test_wild_indices_are_restored_within_the_range():
    assert restore_levels(np.array([-(2**31), 2**31 - 1], np.int32), 3, 1000).tolist() == [0, 1000]
