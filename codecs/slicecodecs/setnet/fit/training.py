"""Trains the network on samples from the walk."""

import itertools

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import kernel
from slicecodecs.setnet.fit.backprop import PART, Samples, backpropagate
from slicecodecs.setnet.fit.loss import F
from slicecodecs.setnet.fit.matrices import padded_zeros
from slicecodecs.setnet.fit.plans import Plan
from slicecodecs.setnet.fit.rounding import round_weights
from slicecodecs.setnet.fit.sampling import Drawn
from slicecodecs.setnet.fit.soap import Basis, Dense, descend
from slicecodecs.setnet.network.layers import HEADS, WEIGHT_BITS, Layer, Widths

_WARM_UP, _REFRESH = 20, 192  # steps


class Trainer:
    def __init__(self, plan: Plan, max_error: int) -> None:
        widths, visits = plan.shape.widths, plan.visits
        self._widths, self._step_size = widths, F(2 * max_error + 1)
        self._rng, self._batch = np.random.default_rng(0), plan.batch
        self._step, self._steps = 0, visits // self._batch
        steps = np.arange(self._steps)
        self._rates = (plan.rate * np.minimum((steps + 1) / _WARM_UP, 1 - steps / max(self._steps, 1))).astype(F)
        shapes = widths.layers()
        before = (0, shapes[0][1], shapes[1][1])
        first, second, last = (
            Dense.blank(*shape, self._batch, width) for shape, width in zip(shapes, before, strict=True)
        )
        for layer, (inputs, outputs) in zip((first, second), shapes, strict=False):
            layer.weights[:inputs, :outputs] = self._rng.normal(0, 0.5 * max(inputs, 1) ** -0.5, (inputs, outputs))
        last.weights[widths.second, 1:3] = -0.25, -1  # a fair scale and tail for most images
        self._layers = first, second, last
        self._bases = [Basis(layer) for layer in self._layers]

    def layers(self, pixels: int) -> list[Layer]:
        """The weights, rounded as coarsely as pays when they serve this many pixels."""
        rounded = []
        for layer, basis, (inputs, outputs) in zip(self._layers, self._bases, self._widths.layers(), strict=True):
            curvature = basis.curvature()[: inputs + 1, :outputs]
            rounded.append(round_weights(layer.weights[: inputs + 1, :outputs], WEIGHT_BITS, pixels * curvature))
        return rounded

    def learn(self, drawn: Drawn, until: float) -> None:
        """Go on to this share of the training."""
        words, rows = drawn
        if not len(rows):
            return
        samples = Samples(words, words.view(np.int16), self._step_size, *(padded_zeros(HEADS, PART) for _ in range(2)))
        order = np.resize(self._rng.permutation(rows), len(rows) + self._batch + PART)
        stop = int(until * self._steps)
        refreshes = {1, 16, 48, *range(_REFRESH, self._steps, _REFRESH)}
        marks = sorted({self._step, stop, *(step for step in refreshes if self._step < step < stop)})
        for start, end in itertools.pairwise(marks):
            if start in refreshes:
                for basis in self._bases:
                    basis.refresh()
            _take_steps(self._layers, self._widths, samples, order, start, self._rates[start:end])
        self._step = stop


@kernel(no_cfunc_wrapper=True)
def _take_steps(
    layers: tuple[Dense, Dense, Dense],
    widths: Widths,
    samples: Samples,
    order: NDArray[np.int64],
    start: int,
    rates: NDArray[np.float32],
) -> None:
    batch = len(layers[0].inputs)
    count = len(order) - batch - PART  # The rest repeats its start.
    for step in range(start, start + len(rates)):
        backpropagate(layers, widths, samples, order[step * batch % count :])
        for layer in layers:
            descend(layer, rates[step - start], step)
