"""The network in fixed point: three dense layers with Q10 weights and Q8 activations.

Beside its hidden units, the first layer has *experts*: plain linear predictions, which the last layer weighs.
That lets the filter follow edges and streaks, which ReLU units alone learn only in great numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner
from slicecodecs.setnet.lanes import LANES, Lanes, fill, first_half, pair, pair_dot, pair_max
from slicecodecs.setnet.memory import load, store, word

BLOCK = 4  # outputs worked on together; every width is a multiple of it
HEADS = 4  # outputs before the experts' gates: a shift of the mean, and the residual's scale, tail and lean
WEIGHT_BITS = 10
_NO_FLOOR = 0x80008000

# Shaped (inputs + 1, outputs), in Q10. The last row is the bias.
Layer = NDArray[np.int16]


class Widths(NamedTuple):
    inputs: int
    first: int
    second: int
    experts: int

    def layers(self) -> list[tuple[int, int]]:
        """The inputs and outputs of each."""
        return [
            (self.inputs, self.first + self.experts),
            (self.first, self.second),
            (self.second, HEADS + self.experts),
        ]


class Network(NamedTuple):
    widths: Widths
    weights: NDArray[np.int32]  # for each block of outputs: its biases, then a pair for each pair of inputs

    @classmethod
    def of(cls, widths: Widths, layers: Sequence[Layer]) -> "Network":
        words = []
        for layer in layers:
            wide = layer.astype(np.int32)
            rows = np.vstack([(wide[-1] << 8) + (1 << WEIGHT_BITS - 1), wide[:-1:2] & 0xFFFF | wide[1::2] << 16])
            words.append(rows.reshape(len(rows), layer.shape[1] // BLOCK, BLOCK).transpose(1, 0, 2).ravel())
        return cls(widths, np.concatenate(words))


@inner
def _dense(
    weights: NDArray[np.int32], at: int, activations: NDArray[np.int32], source: range, target: range, floor: int
) -> int:
    """Read pairs at the source's slots and fill the target's. Return where the next weights are."""
    for out in range(target.start, target.stop, BLOCK // 2 * LANES):
        a, b = fill(word(weights, at)), fill(word(weights, at + 1))
        c, d = fill(word(weights, at + 2)), fill(word(weights, at + 3))
        at += BLOCK
        slot = source.start
        while slot < source.stop:
            inputs = load(activations, slot)
            a += pair_dot(inputs, word(weights, at))
            b += pair_dot(inputs, word(weights, at + 1))
            c += pair_dot(inputs, word(weights, at + 2))
            d += pair_dot(inputs, word(weights, at + 3))
            at += BLOCK
            slot += LANES
        store(activations, out, pair_max(pair(a >> WEIGHT_BITS, b >> WEIGHT_BITS), floor))
        store(activations, out + LANES, pair_max(pair(c >> WEIGHT_BITS, d >> WEIGHT_BITS), floor))
    return at


@inner
def _following(slots: range, width: int) -> range:
    return range(slots.stop, slots.stop + width * (LANES // 2))


@inner
def evaluate(network: Network, activations: NDArray[np.int32]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The four heads. The inputs are pairs at the start of `activations`, and the rest of it is overwritten."""
    widths, weights = network
    inputs = _following(range(0), widths.inputs)
    first = _following(inputs, widths.first)
    experts = _following(first, widths.experts)
    second = _following(experts, widths.second)
    outputs = _following(second, HEADS + widths.experts)
    at = _dense(weights, 0, activations, inputs, first, 0)
    at = _dense(weights, at, activations, inputs, experts, _NO_FLOOR)
    at = _dense(weights, at, activations, first, second, 0)
    _dense(weights, at, activations, second, outputs, _NO_FLOOR)
    gated, gates = fill(0), outputs.start + HEADS // 2 * LANES
    for slot in range(0, experts.stop - experts.start, LANES):
        gated += pair_dot(load(activations, gates + slot), load(activations, experts.start + slot))
    front, back = load(activations, outputs.start), load(activations, outputs.start + LANES)
    return first_half(front + (gated >> 10)), front >> 16, first_half(back), back >> 16
