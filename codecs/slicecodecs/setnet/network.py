"""The network in fixed point: dense layers with Q10 weights, Q8 activations and ReLU between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline
from slicecodecs.setnet.lanes import LANES, fill, pair, pair_dot, pair_max
from slicecodecs.setnet.memory import load, store, word

BLOCK = 4  # outputs worked on together; every width is a multiple of it
OUTPUTS = 3  # a correction of the mean, the log of the scale, and the weight of the tails
WEIGHT_BITS = 10

# Shaped (inputs + 1, outputs), in Q10. The last row is the bias.
Layer = NDArray[np.int16]


class Network(NamedTuple):
    widths: NDArray[np.int64]  # of the inputs, then of each layer
    weights: NDArray[np.int32]  # for each block of outputs: its biases, then a pair for each pair of inputs

    @classmethod
    def of(cls, layers: Sequence[Layer]) -> "Network":
        padded = [np.pad(layer, ((0, 0), (0, -layer.shape[1] % BLOCK))) for layer in layers]
        words = []
        for layer in padded:
            wide = layer.astype(np.int32)
            rows = np.vstack([(wide[-1] << 8) + (1 << WEIGHT_BITS - 1), wide[:-1:2] & 0xFFFF | wide[1::2] << 16])
            words.append(rows.reshape(len(rows), -1, BLOCK).transpose(1, 0, 2).ravel())
        return cls(np.array([len(padded[0]) - 1, *(layer.shape[1] for layer in padded)]), np.concatenate(words))


@inline
def evaluate(network: Network, activations: NDArray[np.int32]) -> int:
    """The inputs are pairs at the start of `activations`, and each layer follows. Return where the outputs are."""
    weights, at, source = network.weights, 0, 0
    for layer in range(1, len(network.widths)):
        target = end = source + network.widths[layer - 1] // 2 * LANES
        for _ in range(network.widths[layer] // BLOCK):
            a, b = fill(word(weights, at)), fill(word(weights, at + 1))
            c, d = fill(word(weights, at + 2)), fill(word(weights, at + 3))
            at += BLOCK
            slot = source
            while slot < end:
                inputs = load(activations, slot)
                a += pair_dot(inputs, word(weights, at))
                b += pair_dot(inputs, word(weights, at + 1))
                c += pair_dot(inputs, word(weights, at + 2))
                d += pair_dot(inputs, word(weights, at + 3))
                at += BLOCK
                slot += LANES
            least = 0 if layer < len(network.widths) - 1 else 0x80008000  # The last layer has no ReLU.
            store(activations, target, pair_max(pair(a >> WEIGHT_BITS, b >> WEIGHT_BITS), least))
            store(activations, target + LANES, pair_max(pair(c >> WEIGHT_BITS, d >> WEIGHT_BITS), least))
            target += 2 * LANES
        source = end
    return source
