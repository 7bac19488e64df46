"""Forms sets of similar images with the genetic algorithm of section 7.4.2.

The dissertation finds one best set of a given size. To place every image, we take such sets one after
another, let images move to a set that suits them better, and merge sets to offer fewer and larger ones.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.jit import inline, kernel

Distances: TypeAlias = NDArray[np.int32]
Labels: TypeAlias = NDArray[np.int64]  # each image's set, numbered from 0 in order of first appearance

POPULATION = 1000
_GENERATIONS = 50
_SET_SIZE, _LEAST_SET_SIZE = 10, 3
_COMPARED_SAMPLES = 4096
_SETTLING_ROUNDS = 4
_FEW_SETS = 5  # Every smaller number of sets is offered.


def distance_table(images: Block, rng: np.random.Generator) -> Distances:
    """The mean absolute difference of each pair, times the number of samples compared: all, or a random few."""
    flat = images.reshape(len(images), -1)
    if flat.shape[1] > _COMPARED_SAMPLES:
        flat = flat[:, np.sort(rng.integers(flat.shape[1], size=_COMPARED_SAMPLES))]
    table = np.zeros((len(images), len(images)), np.int32)
    _sum_differences(np.ascontiguousarray(flat), table)
    return table


def best_set(
    distances: Distances, size: int, rng: np.random.Generator, population: int = POPULATION
) -> NDArray[np.int64]:
    """The `size` images with the least sum of differences between them, or nearly the least."""
    count = len(distances)
    population += population % 2
    solutions, costs = np.empty((2 * population, size), np.int64), np.empty(2 * population, np.int64)
    shuffles = -(-population // (count // size))
    decks = rng.permuted(np.tile(np.arange(count), (shuffles, 1)), axis=1)
    solutions[:population] = decks[:, : count // size * size].reshape(-1, size)[:population]
    parents, children = solutions[:population], solutions[population:]
    _total_differences(distances, parents, costs[:population])
    for draws in rng.integers(1 << 30, size=(_GENERATIONS, population, 4)):
        _breed(parents, children, draws, count)
        _total_differences(distances, children, costs[population:])
        # Fitness is the inverse of the cost. The index breaks ties, so that every sort gives one answer.
        fittest = np.sort(costs * len(costs) + np.arange(len(costs)))[:population] % len(costs)
        parents[:], costs[:population] = solutions[fittest], costs[fittest]
    return np.sort(parents[0])


def partitions(distances: Distances, rng: np.random.Generator, population: int = POPULATION) -> list[Labels]:
    """Ways to divide the images into sets, from one set for all of them to the genetic algorithm's small ones."""
    size = min(max(len(distances) // 8, _LEAST_SET_SIZE), _SET_SIZE)
    labels, left = np.zeros(len(distances), np.int64), np.arange(len(distances))
    while len(left) >= 2 * size:
        chosen = best_set(distances[np.ix_(left, left)], size, rng, min(population, 20 * len(left)))
        labels[left[chosen]] = labels.max() + 1
        left = np.delete(left, chosen)
    growths, merged = zip(*_mergers(distances, _settled(distances, labels)), strict=True)
    most = len(merged)
    counts = {*range(1, min(most, _FEW_SETS)), *(most >> halvings for halvings in range(most.bit_length()))}
    if most > 2:  # Where the images are of distinct kinds, the first merger of two kinds stands out.
        steps = np.maximum(growths[1:], 1.0)
        counts.add(most - 1 - int(np.argmax(steps[1:] / steps[:-1])))
    return [_settled(distances, merged[most - count]) for count in sorted(counts)]


def _settled(distances: Distances, labels: Labels) -> Labels:
    """Move each image to the set whose other members are nearest on average. Sizes then follow the data."""
    labels = labels.copy()
    sums, sizes = _sums_by_set(distances, labels), np.bincount(labels)
    for _ in range(_SETTLING_ROUNDS if len(sizes) > 1 else 0):
        before = labels.copy()
        for image, old in enumerate(before):
            sizes[old] -= 1
            means = np.where(sizes > 0, sums[:, image] / np.maximum(sizes, 1), np.inf)
            new = labels[image] = old if means[old] == means.min() else means.argmin()
            sizes[new] += 1
            if new != old:
                sums[old] -= distances[image]
                sums[new] += distances[image]
        if np.array_equal(labels, before):
            break
    return _renumbered(labels)


def _mergers(distances: Distances, labels: Labels) -> Iterator[tuple[float, Labels]]:
    """Keep joining the two sets that add least to the spread (Ward's rule). Yield that growth and each partition."""
    between = _sums_by_set(_sums_by_set(distances, labels).T, labels).astype(np.float64)
    sizes = np.bincount(labels)
    yield 0.0, labels
    while len(sizes) > 1:
        within = between.diagonal()
        growth = (within[:, None] + within + 2 * between) / (sizes[:, None] + sizes)
        growth -= (within / sizes)[:, None] + within / sizes
        np.fill_diagonal(growth, np.inf)
        kept, gone = sorted(divmod(int(growth.argmin()), len(sizes)))
        between[kept] += between[gone]
        between[:, kept] += between[:, gone]
        sizes[kept] += sizes[gone]
        between, sizes = np.delete(np.delete(between, gone, 0), gone, 1), np.delete(sizes, gone)
        labels = np.where(labels == gone, kept, labels - (labels > gone))
        yield growth[kept, gone], labels


def _sums_by_set(rows: NDArray[np.integer], labels: Labels) -> NDArray[np.int64]:
    return np.stack([rows[labels == label].sum(axis=0, dtype=np.int64) for label in range(labels.max() + 1)])


def _renumbered(labels: Labels) -> Labels:
    numbers: dict[int, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()], np.int64)


@kernel()
def _sum_differences(samples: NDArray[np.uint16], table: Distances) -> None:
    for first in range(len(samples)):
        for second in range(first):
            a, b, total = samples[first], samples[second], np.int32(0)
            for at in range(a.size):
                total = np.int32(total + np.uint16(max(a[at], b[at]) - min(a[at], b[at])))
            table[first, second] = table[second, first] = total


@kernel()
def _total_differences(distances: Distances, solutions: NDArray[np.int64], costs: NDArray[np.int64]) -> None:
    for number in range(len(solutions)):
        total = 0
        for first in range(solutions.shape[1]):
            for second in range(first):
                total += distances[solutions[number, first], solutions[number, second]]
        costs[number] = total


@kernel(_nrt=False)
def _breed(parents: NDArray[np.int64], children: NDArray[np.int64], draws: NDArray[np.int64], count: int) -> None:
    """Random pairs exchange the images after a random cut, and then half the children have one image replaced.

    A change that would put an image into a set twice is left out. Each child has four random numbers below 2**30.
    """
    size = parents.shape[1]
    for number in range(0, len(children), 2):
        a, b = children[number], children[number + 1]
        mother, father = (
            parents[draws[number, 0] * len(parents) >> 30],
            parents[draws[number + 1, 0] * len(parents) >> 30],
        )
        for at in range(size):
            a[at], b[at] = mother[at], father[at]
        for at in range(draws[number, 1] * size >> 30, size):
            if not _holds(a, b[at]) and not _holds(b, a[at]):
                a[at], b[at] = b[at], a[at]
    for number in range(len(children)):
        at, image = draws[number, 2] * 2 * size >> 30, draws[number, 3] * count >> 30
        if at < size and not _holds(children[number], image):
            children[number, at] = image


@inline
def _holds(solution: NDArray[np.int64], image: int) -> bool:
    found = False
    for at in range(solution.size):
        found |= solution[at] == image
    return found
