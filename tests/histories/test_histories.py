import pytest

from tests.histories.running import assert_none_fails


@pytest.mark.parametrize("first", [0, 15])
def test_no_history_loses_an_image_or_brings_one_back(first):
    assert_none_fails(range(first, first + 15))


def test_a_failover_before_a_catch_up_has_written_makes_no_conflict_of_a_packed_image():
    assert_none_fails([4585])


@pytest.mark.slow
def test_many_more_histories():
    assert_none_fails(range(30, 230))
