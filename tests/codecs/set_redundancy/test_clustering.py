import itertools

import numpy as np
import pytest

import slicecodecs
from slicecodecs.set_redundancy import clustering, fitting
from slicecodecs.set_redundancy.clustering import best_set, distance_table, partitions
from tests.codecs.set_redundancy.scenes import codec_of, kinds_of
from tests.codecs.volumes import jumps, white_noise


def table_of(images):
    return distance_table(images[:, None], np.random.default_rng(0))


def together(labels):
    return np.equal.outer(labels, labels).tolist()


@pytest.mark.parametrize("make", [white_noise, jumps])
def test_distances_are_sums_of_absolute_differences(make):
    images = make((7, 64, 64), np.uint16)
    np.testing.assert_array_equal(table_of(images), np.abs(images[:, None].astype(int) - images).sum(axis=(2, 3)))


def test_large_images_are_compared_on_a_fair_sample():
    images = np.zeros((2, 300, 300), np.uint16)
    images[1, 200:] = 30
    assert table_of(images)[0, 1] / 4096 == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_genetic_algorithm_finds_what_exhaustive_search_does(seed):
    table = table_of(white_noise((18, 2, 2), np.uint16, seed))
    best = min(itertools.combinations(range(18), 5), key=lambda chosen: table[np.ix_(chosen, chosen)].sum())
    assert tuple(best_set(table, 5, np.random.default_rng(seed))) == best


def test_the_ten_like_images_are_found_among_two_hundred():
    labels = np.random.default_rng(0).permutation([0] * 10 + list(range(1, 191)))
    found = best_set(table_of(kinds_of(labels, (8, 8))), 10, np.random.default_rng(0))
    np.testing.assert_array_equal(found, np.flatnonzero(labels == 0))


def test_breeding_matches_its_twin():
    rng = np.random.default_rng(0)
    parents, draws = np.array([rng.permutation(12)[:5] for _ in range(60)]), rng.integers(2**30, size=(60, 4))
    chances, expected = draws / 2**30, []
    for first, second in zip(chances[::2], chances[1::2], strict=True):
        a, b = list(parents[int(first[0] * 60)]), list(parents[int(second[0] * 60)])
        for at in range(int(first[1] * 5), 5):
            if b[at] not in a and a[at] not in b:
                a[at], b[at] = b[at], a[at]
        for child, (_, _, place, image) in ((a, first), (b, second)):
            if place < 0.5 and int(image * 12) not in child:
                child[int(place * 10)] = int(image * 12)
            expected.append(child)
    children = np.empty_like(parents)
    clustering._breed(parents, children, draws, 12)
    assert children.tolist() == expected
    assert all(len(set(child)) == 5 for child in expected)


def test_partitions_run_from_one_set_to_many():
    table = table_of(kinds_of(list(range(12)) * 10, (8, 8)))
    counts = [len(set(labels)) for labels in partitions(table, np.random.default_rng(0))]
    assert counts == sorted(set(counts))
    assert (counts[0], counts[-1]) == (1, 12)


@pytest.mark.parametrize("codec_id", ["src-mmd", "src-mmp", "src-centroid"])
@pytest.mark.parametrize("sizes", [(30,), (3, 3), (13, 7), (25, 9, 6, 14), (10,) * 12, (20,) * 7])
def test_pooled_images_fall_into_their_kinds_across_runs(codec_id, sizes):
    labels = np.random.default_rng(0).permutation(np.repeat(range(len(sizes)), sizes))
    volume = kinds_of(labels)
    data = slicecodecs.encode(volume, codec_id, runs=[1] * len(volume))
    assert together(codec_of(data).clusters) == together(labels)
    np.testing.assert_array_equal(slicecodecs.decode(data), volume)


def test_kinds_share_a_set_when_their_own_references_would_cost_more():
    volume = kinds_of([0] * 12)
    volume[::2] += 300  # Far apart, but the centroid method's error term takes up a constant for nothing.
    assert set(codec_of(slicecodecs.encode(volume, "src-centroid")).clusters) == {0}


def test_long_series_are_clustered_in_batches(monkeypatch):
    monkeypatch.setattr(fitting, "_BATCH", 16)
    volume = kinds_of([0, 1] * 16)
    data = slicecodecs.encode(volume, "src-centroid")
    assert codec_of(data).clusters == (0, 1) * 8 + (2, 3) * 8
    np.testing.assert_array_equal(slicecodecs.decode(data), volume)


def test_the_same_images_always_give_the_same_bytes():
    volume = kinds_of(list(range(20)) * 2, (70, 70))
    assert slicecodecs.encode(volume, "src-mmp", threads=1) == slicecodecs.encode(volume, "src-mmp", threads=2)
