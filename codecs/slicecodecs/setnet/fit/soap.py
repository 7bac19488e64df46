"""A dense layer in training, and its optimiser: Adam in the eigenbasis of the gradients (SOAP; Vyas et al., 2024).

Neighbouring pixels are strongly correlated, and plain Adam needs several times the steps to get as far.
As in K-FAC, the bases come from the layer's inputs and its deltas rather than from the gradients themselves.
"""

from typing import NamedTuple

import numpy as np

from slicecodecs.jit import kernel
from slicecodecs.setnet.fit.loss import F
from slicecodecs.setnet.fit.matrices import NO, YES, Matrix, multiply, padded_zeros


class Dense(NamedTuple):
    inputs: Matrix  # a row for each sample; a column of ones follows the true inputs
    outputs: Matrix
    deltas: Matrix  # the gradient of the loss by each output
    weights: Matrix
    backward: Matrix  # the weights, transposed
    gradient: Matrix
    momentum: Matrix  # this and the power are kept in the eigenbasis
    power: Matrix
    scratch: Matrix
    left: Matrix  # the eigenvectors
    right: Matrix
    right_transposed: Matrix

    @classmethod
    def blank(cls, inputs: int, outputs: int, batch: int, width_before: int) -> "Dense":
        activations = padded_zeros(batch, inputs + 1), padded_zeros(batch, outputs), padded_zeros(batch, outputs)
        activations[0][:, inputs] = 1
        weights, gradient, momentum, power, scratch = (padded_zeros(inputs + 1, outputs) for _ in range(5))
        left, right, right_transposed = (np.eye(weights.shape[axis], dtype=F) for axis in (0, 1, 1))
        backward = padded_zeros(outputs, width_before)
        return cls(*activations, weights, backward, gradient, momentum, power, scratch, left, right, right_transposed)


class Basis:
    def __init__(self, layer: Dense) -> None:
        self._layer = layer
        self._left_moment, self._right_moment = np.zeros(layer.left.shape), np.zeros(layer.right.shape)

    def curvature(self) -> Matrix:
        """For each weight, the second derivative of a sample's code length, as the last batch shows it."""
        return np.outer(np.square(self._layer.inputs).mean(0), np.square(self._layer.deltas).mean(0))

    def refresh(self) -> None:
        """Take in the last batch, and carry Adam's averages over to the new eigenvectors."""
        layer = self._layer
        inputs = layer.inputs[:, : len(layer.left)]
        self._left_moment = 0.7 * self._left_moment + inputs.T @ inputs
        self._right_moment = 0.7 * self._right_moment + layer.deltas.T @ layer.deltas
        left, right = (np.linalg.eigh(moment)[1].astype(F) for moment in (self._left_moment, self._right_moment))
        from_left, from_right = left.T @ layer.left, layer.right.T @ right
        layer.momentum[:] = from_left @ layer.momentum @ from_right
        layer.power[:] = from_left**2 @ layer.power @ from_right**2
        layer.left[:], layer.right[:], layer.right_transposed[:] = left, right, right.T


@kernel(_nrt=False, no_cfunc_wrapper=True, fastmath=True)
def descend(layer: Dense, rate: F, step: int) -> None:
    """Move the weights against the gradient."""
    gradient, momentum, power, memory = layer.gradient, layer.momentum, layer.power, F(max(0.01, 1 / (step + 1)))
    multiply(layer.left, YES, gradient, layer.scratch, NO)
    multiply(layer.scratch, NO, layer.right, gradient, NO)
    for row in range(len(gradient)):
        for column in range(gradient.shape[1]):
            slope = gradient[row, column]
            momentum[row, column] += F(0.1) * (slope - momentum[row, column])
            power[row, column] += memory * (slope * slope - power[row, column])
            gradient[row, column] = -rate * momentum[row, column] / np.sqrt(power[row, column] + F(1e-6))
    multiply(layer.left, NO, gradient, layer.scratch, NO)
    multiply(layer.scratch, NO, layer.right_transposed, layer.weights, YES)
