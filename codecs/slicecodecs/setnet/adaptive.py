"""A filter on the neighbours' errors that each lane adapts as it goes (least mean squares, Widrow and Hoff, 1960).

The taps and the network are the same everywhere, but the grain of noise is not: in CT it follows the streaks.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline
from slicecodecs.setnet.features import BOTH, SUMMARY_PAIRS, clip
from slicecodecs.setnet.lanes import LANES, Lanes, fill, pair, pair_add, pair_dot, pair_mul_high, pair_shift
from slicecodecs.setnet.memory import load, part_store, shift_in, store, word

_store_last_lane = part_store(LANES - 1, 1)


@inline
def from_above(values: Lanes, relay: NDArray[np.int32], at: int, lap: int) -> Lanes:
    """Each lane gets the value of the row above. Lane 15 passed there a lap ago, and left its value in the relay."""
    _store_last_lane(relay, at + lap, values)
    return shift_in(word(relay, at), values)


@inline
def adaptive_guess(weights: NDArray[np.int32], inputs: NDArray[np.int32]) -> Lanes:
    """In the inputs' Q8. The weights are pairs in Q14."""
    total = fill(0)
    for slot in range(0, len(weights), LANES):
        total += pair_dot(load(weights, slot), load(inputs, SUMMARY_PAIRS * LANES + slot))
    return clip(total >> 14, -4096, 4096)


@inline
def adapt(
    weights: NDArray[np.int32],
    inputs: NDArray[np.int32],
    miss: Lanes,
    rate: int,
    relay: NDArray[np.int32],
    at: int,
    lap: int,
) -> None:
    """Step down the gradient, then average with the row above."""
    push = clip(miss * rate, -32767, 32767)
    for slot in range(0, len(weights), LANES):
        change = pair_mul_high(load(inputs, SUMMARY_PAIRS * LANES + slot), pair(push, push))
        half = pair_shift(pair_add(pair_add(load(weights, slot), change), BOTH), BOTH)
        store(weights, slot, pair_add(half, from_above(half, relay, at + slot // LANES, lap)))
