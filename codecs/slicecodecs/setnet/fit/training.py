"""Trains the network on samples from the walk.

The optimiser is Adam in the eigenbasis of each layer's gradients (SOAP; Vyas et al., 2024). Neighbouring pixels are
strongly correlated, and plain Adam needs several times the steps to get as far.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import kernel
from slicecodecs.setnet.fit.loss import F, loss_gradient
from slicecodecs.setnet.fit.matrices import ROWS, Matrix, multiply
from slicecodecs.setnet.lanes import LANES
from slicecodecs.setnet.memory import aligned_zeros
from slicecodecs.setnet.network import OUTPUTS
from slicecodecs.setnet.walk import SAMPLE_TAIL

TUNE = dict(rate=0.01, batch=512, b1=0.9, b2=0.99, refresh=40, decay=0.0, warm=20)


def _zeros(rows: int, columns: int) -> Matrix:
    return aligned_zeros(rows * columns, np.float32).reshape(rows, columns)


class _Dense:
    def __init__(self, inputs: int, outputs: int, batch: int, rng: np.random.Generator | None) -> None:
        rows, columns = -(-(inputs + 1) // ROWS) * ROWS, -(-outputs // LANES) * LANES
        self.shape = inputs, outputs
        self.inputs = _zeros(batch, rows)
        self.inputs[:, inputs] = 1  # for the bias
        self.outputs = _zeros(batch, columns)
        self.weights, self.gradient, self.momentum, self.power, self.a, self.b = (
            _zeros(rows, columns) for _ in range(6)
        )
        if rng is not None:
            self.weights[:inputs, :outputs] = rng.normal(0, inputs**-0.5, (inputs, outputs))
        self.left, self.right = np.eye(rows, dtype=F), np.eye(columns, dtype=F)
        self.right_t = self.right.copy()
        self.left_moment, self.right_moment = np.zeros((rows, rows)), np.zeros((columns, columns))
        self.back = _zeros(outputs, -(-inputs // LANES) * LANES)

    def refresh(self) -> None:
        self.left_moment = 0.7 * self.left_moment + self.inputs.T @ self.inputs
        self.right_moment = 0.7 * self.right_moment + self.outputs.T @ self.outputs
        left, right = (np.linalg.eigh(moment)[1].astype(F) for moment in (self.left_moment, self.right_moment))
        from_left, from_right = left.T @ self.left, self.right.T @ right
        self.momentum[:] = from_left @ self.momentum @ from_right
        self.power[:] = from_left**2 @ self.power @ from_right**2
        self.left[:], self.right[:], self.right_t[:] = left, right, right.T


@kernel(_nrt=False)
def _fetch(
    samples: NDArray[np.int32], halves: NDArray[np.int16], picks: NDArray[np.int64], inputs: Matrix, truths: Matrix
) -> None:
    pairs = samples.shape[1] - SAMPLE_TAIL
    for row, pick in enumerate(picks):
        truths[0, row] = samples[pick, pairs] * F(1 / 16)
        truths[1, row] = samples[pick, pairs + 1] * F(1 / 16)
        truths[2, row] = samples[pick, pairs + 2]
    for row, pick in enumerate(picks):
        for column in range(2 * pairs):
            inputs[row, column] = F(halves[pick, column]) * F(1 / 256)


@kernel(_nrt=False, fastmath=True)
def _rectify(outputs: Matrix, inputs: Matrix, width: int) -> None:
    for row in range(len(outputs)):
        for column in range(width):
            inputs[row, column] = max(outputs[row, column], F(0))


@kernel(_nrt=False, fastmath=True)
def _gate(gradient: Matrix, inputs: Matrix, width: int) -> None:
    for row in range(len(gradient)):
        for column in range(width):
            gradient[row, column] = gradient[row, column] if inputs[row, column] > 0 else F(0)


@kernel(_nrt=False, fastmath=True)
def _adam(gradient: Matrix, momentum: Matrix, power: Matrix, rate: F, b1: F, b2: F) -> None:
    for row in range(len(gradient)):
        for column in range(gradient.shape[1]):
            slope = gradient[row, column]
            momentum[row, column] += b1 * (slope - momentum[row, column])
            power[row, column] += b2 * (slope * slope - power[row, column])
            gradient[row, column] = rate * momentum[row, column] / np.sqrt(power[row, column] + F(1e-6))


def train(samples: NDArray[np.int32], widths: Sequence[int], visits: int, max_error: int) -> list[Matrix]:
    """Each layer's weights, shaped (inputs + 1, outputs), after seeing about `visits` samples."""
    rng, batch = np.random.default_rng(0), TUNE["batch"]
    sizes = list(itertools.pairwise(widths))
    layers = [_Dense(*size, batch, rng if size is not sizes[-1] else None) for size in sizes]
    first, last = layers[0], layers[-1]
    last.weights[widths[-2], 1:OUTPUTS] = -0.3, -1
    truths, heads, halves = _zeros(SAMPLE_TAIL, batch), _zeros(OUTPUTS, batch), samples.view(np.int16)
    steps = visits // batch if len(samples) else 0
    order = np.resize(rng.permutation(len(samples)), len(samples) + batch)
    for step in range(steps):
        start = step * batch % len(samples)
        _fetch(samples, halves, order[start : start + batch], first.inputs, truths)
        for layer, following in itertools.pairwise(layers):
            multiply(layer.inputs, False, layer.weights, layer.outputs)
            _rectify(layer.outputs, following.inputs, layer.shape[1])
        multiply(last.inputs, False, last.weights, last.outputs)
        heads[:] = last.outputs[:, :OUTPUTS].T
        loss_gradient(heads, truths, F(2 * max_error + 1))
        last.outputs[:, :OUTPUTS] = heads.T
        for layer, before in itertools.pairwise(reversed(layers)):
            layer.back[:, : layer.shape[0]] = layer.weights[: layer.shape[0], : layer.shape[1]].T
            multiply(layer.outputs, False, layer.back, before.outputs)
            _gate(before.outputs, layer.inputs, layer.shape[0])
        rate = TUNE["rate"] * min((step + 1) / TUNE["warm"], 1 - step / steps)
        for layer in layers:
            multiply(layer.inputs, True, layer.outputs, layer.gradient)
            if step % TUNE["refresh"] == 0 and (step < 4 * TUNE["refresh"] or step % (4 * TUNE["refresh"]) == 0):
                layer.refresh()
            multiply(layer.left, True, layer.gradient, layer.a)
            multiply(layer.a, False, layer.right, layer.b)
            _adam(
                layer.b, layer.momentum, layer.power, F(rate), F(1 - TUNE["b1"]), F(max(1 - TUNE["b2"], 1 / (step + 1)))
            )
            multiply(layer.left, False, layer.b, layer.a)
            multiply(layer.a, False, layer.right_t, layer.b)
            layer.weights -= layer.b
    return [layer.weights[: layer.shape[0] + 1, : layer.shape[1]] for layer in layers]
