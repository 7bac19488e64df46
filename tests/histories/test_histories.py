import pytest

from tests.histories.running import assert_none_fails


@pytest.mark.parametrize("first", [0, 15])
def test_no_history_loses_an_image_or_brings_one_back(first):
    assert_none_fails(range(first, first + 15))


@pytest.mark.slow
def test_many_more_histories():
    assert_none_fails(range(30, 230))
