"""Fits the linear stage by reweighted least squares, which comes close to least code length."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.jit import kernel
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.fit.rounding import round_weights
from slicecodecs.setnet.neighbours import Reach, Role
from slicecodecs.setnet.network.predictor import TAP_BITS, with_first_tap
from slicecodecs.threads import share, spans

_ROUNDS = 3
_MOST_AT_ONCE = 4096  # patches
_NEAREST = 10  # pixels that measure how rough a neighbourhood is


class Patches(NamedTuple):
    """Pixels drawn from a set, and their neighbours, all less the pixel to the west."""

    targets: NDArray[np.float32]
    neighbours: NDArray[np.float32]  # (patches, taps but the first)

    @classmethod
    def draw(
        cls, volume: Block, alphabet: Alphabet, planes: NDArray[np.int64], role: Role, reach: Reach, count: int
    ) -> "Patches":
        rng = np.random.default_rng(0)
        _, _, rows, columns = volume.shape
        places = np.sort(rng.choice(planes, count) * (rows * columns) + rng.integers(rows * columns, size=count))
        cells = reach.cells(len(role.distances))
        taps = [((0, *role.distances)[plane], up, right - left) for plane, up, right in cells for left in (0, 1)]
        steps = np.array([right - (back * rows + up) * columns for back, up, right in taps])
        row, column = np.divmod(places % (rows * columns), columns)
        _, ups, rights = np.array(taps).T
        above, below, before, after = ups.max(), -ups.min(), -rights.min(), max(rights.max(), 0)
        inside = (row >= above) & (row < rows - below) & (column >= before) & (column < columns - after)
        places, row, column = places[inside], row[inside], column[inside]
        if alphabet.padding is not None:  # The corners stand for the whole patch.
            corners = ((0, 0), *itertools.product((-above, below), (-before, after)))
            places = places[~np.any([alphabet.padding[row + down, column + right] for down, right in corners], 0)]
        found = np.empty((len(places), len(taps)), np.float32)
        levels, ranks = volume.reshape(-1), alphabet.ranks

        def gather(part: slice) -> NDArray[np.float32]:
            return found[part][: _gather(levels, ranks, places[part], steps, found[part])]

        found = np.concatenate(share(gather, spans(len(places), _MOST_AT_ONCE)))
        return cls(found[:, 0].copy(), found[:, 1:])


@kernel()
def _gather(
    levels: NDArray[np.uint16],
    ranks: NDArray[np.uint16],
    places: NDArray[np.int64],
    steps: NDArray[np.int64],
    found: NDArray[np.float32],
) -> int:
    """Fill rows with the target and then the neighbours. Flat patches are left out, as the taps do not apply there."""
    count = 0
    for place in places:
        west, rough = np.int32(ranks[levels[place - 1]]), False
        for tap in range(1, len(steps)):
            found[count, tap] = ranks[levels[np.uint64(place + steps[tap])]] - west
        for tap in range(1, min(len(steps), _NEAREST)):
            rough |= found[count, tap] != 0
        found[count, 0] = ranks[levels[place]] - west
        count += rough
    return count


def fit_taps(patches: Patches, counts: Sequence[int], pixels: int) -> list[NDArray[np.int16]]:
    """For each count, taps for that many of the neighbours, rounded as suits a set of this many pixels."""
    targets, neighbours = patches
    if len(targets) < 4 * neighbours.shape[1]:
        return [_plain_taps(count - 1) for count in counts]
    gram = _gram(patches, None)
    for _ in range(_ROUNDS - 1):
        gram = _gram(patches, _best_taps(gram))
    missed = gram[-1, -1] - gram[-1, :-1] @ _best_taps(gram)  # the misses' weighted squares
    curvature, moments = gram.diagonal() * pixels / max(missed, 1), gram[-1]
    fits = [np.linalg.solve(gram[: count - 1, : count - 1], moments[: count - 1]) for count in counts]
    return [with_first_tap(round_weights(fit, TAP_BITS, curvature[: len(fit)])) for fit in fits]


def bits_saved(patches: Patches) -> NDArray[np.float64]:
    """For each count of cells from 1 up: the bits that their taps would save on a pixel, beside having none."""
    # The last row of the Cholesky factor holds what each tap in turn explains, and then what none does.
    parts = np.square(np.linalg.cholesky(_gram(patches, None))[-1])
    unexplained = parts[::-1].cumsum()[::-1] / np.maximum(len(patches.targets) - np.arange(len(parts)), 1)
    return 0.5 * np.log2(unexplained[0] / unexplained[1::2])


def _gram(patches: Patches, taps: NDArray[np.float32] | None) -> NDArray[np.float64]:
    """Products of the neighbours and, last, the target. A rough patch counts less, as does one that the taps miss."""

    def of_part(part: slice) -> NDArray[np.float64]:
        targets, neighbours = patches.targets[part], patches.neighbours[part]
        spread = roughness = 1 + np.abs(neighbours[:, :_NEAREST]).mean(1)
        if taps is not None:
            spread = np.sqrt((np.abs(targets - neighbours @ taps) + 0.5 + 0.05 * roughness) * roughness)
        weighed = np.empty((len(targets), neighbours.shape[1] + 1))  # Float32 sums of a smooth ramp do not solve.
        weighed[:, :-1], weighed[:, -1] = neighbours, targets
        weighed *= 1 / spread.astype(np.float64)[:, None]
        return weighed.T @ weighed

    gram = np.sum(share(of_part, spans(len(patches.targets), _MOST_AT_ONCE)), 0)
    return np.asarray(gram + np.diag(0.1 + 1e-6 * gram.diagonal()))


def _best_taps(gram: NDArray[np.float64]) -> NDArray[np.float32]:
    return np.linalg.solve(gram[:-1, :-1], gram[-1, :-1]).astype(np.float32)


def _plain_taps(others: int) -> NDArray[np.int16]:
    """The mean of the pixels to the west and north."""
    taps = np.zeros(others, np.int16)
    taps[2:3] = 1 << TAP_BITS - 1
    return with_first_tap(taps)
