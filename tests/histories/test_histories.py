import pytest

from tests.histories.running import failures_in


def assert_none_fails(seeds, *backend):
    for seed, error, log in failures_in(seeds, *backend):
        error.add_note(f"Seed {seed}: {log}")
        raise error


@pytest.mark.parametrize("first", [0, 15])
def test_no_history_loses_an_image_or_brings_one_back(first):
    assert_none_fails(range(first, first + 15))


@pytest.mark.slow
def test_many_more_histories():
    assert_none_fails(range(30, 230))


def test_the_same_on_postgresql_and_s3(services):
    assert_none_fails(range(4), services.settings_for)
