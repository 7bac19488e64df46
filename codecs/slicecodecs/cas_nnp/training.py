"""Trains the networks by Levenberg-Marquardt (section 2.3). Only the encoder runs this, so it uses floats."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.blas import one_blas_thread
from slicecodecs.cas_nnp.examples import Examples
from slicecodecs.cas_nnp.linear import INPUTS
from slicecodecs.cas_nnp.network import HIDDEN, MOST_SCALE, MOST_WEIGHT, OUTPUT_LAYER, PARAMETERS, Networks
from slicecodecs.cas_nnp.texture import REGIONS, TEXTURE_NEIGHBOURS

_Floats: TypeAlias = NDArray[np.float32]

_BATCH = 2048  # rows of the Jacobian at a time, so that they stay in the cache
_FIRST_DAMPING = 3.0
_MOST_DAMPING = 1e9
_DECAY = 0.3  # the pull of each weight towards 0, beside errors of about 1 for each example


def train(examples: Examples, thresholds: NDArray[np.int64], iterations: int) -> Networks:
    """A network for each region. One that has no examples predicts 0."""
    scales, parameters = np.zeros(len(REGIONS), np.uint8), np.zeros((len(REGIONS), PARAMETERS), np.float16)
    regions = examples.regions(thresholds)
    with one_blas_thread():  # The weights should not depend on the number of cores.
        for region in REGIONS:
            templates, targets = examples.templates[regions == region], examples.targets[regions == region]
            if len(targets) == 0:
                continue
            scales[region] = _scale(templates)
            unit = np.float32(2.0 ** -int(scales[region]))
            inputs = np.column_stack([templates * unit, np.ones(len(targets))]).astype(np.float32)
            problem = _Problem(inputs, (targets * unit).astype(np.float32), 2 * unit)
            parameters[region] = problem.solve(problem.nearly_linear_network(), iterations)
    return Networks(scales, parameters)


def _scale(templates: NDArray[np.int32]) -> int:
    """Brings most inputs to a size of 1 or less, where tanh bends."""
    typical = np.quantile(np.abs(templates).mean(axis=1), 0.75)
    return min(int(typical).bit_length(), MOST_SCALE)


class _Problem:
    """One network's least squares problem.

    The paper minimises plain squared error. At 12 bits and more a few edges would decide that, while bits go
    with the logarithm of the error. So each error is divided by the size to be expected at its place.
    """

    def __init__(self, inputs: _Floats, targets: _Floats, least_size: np.float32) -> None:
        self._inputs, self._targets, self._least_size = inputs, targets, least_size
        self._local_size = np.abs(inputs[:, :TEXTURE_NEIGHBOURS]).mean(axis=1)

    def nearly_linear_network(self) -> _Floats:
        """One neuron starts as the best linear predictor, and the others at random with no say in the output."""
        weights = self._weights(self._targets)
        weighted = (self._inputs * weights[:, None]).astype(np.float64)
        linear = np.linalg.solve(weighted.T @ weighted + np.eye(INPUTS + 1), weighted.T @ (self._targets * weights))
        hidden = np.random.default_rng(0).normal(0, 0.15, (HIDDEN, INPUTS + 1))
        output = np.zeros(HIDDEN + 1)
        hidden[0], output[0] = linear / 4, 4
        return np.concatenate([hidden.ravel(), output]).clip(-MOST_WEIGHT, MOST_WEIGHT).astype(np.float32)

    def solve(self, parameters: _Floats, iterations: int) -> _Floats:
        damping = _FIRST_DAMPING
        activations, errors = self._run(parameters)
        for _ in range(iterations):
            weights = self._weights(errors)
            hessian, gradient = self._normal_equations(parameters, activations, errors, weights)
            loss = _loss(parameters, errors * weights)
            while damping < _MOST_DAMPING:
                step = np.linalg.solve(hessian + damping * np.eye(PARAMETERS), gradient)  # Equation 10
                trial = (parameters - step).clip(-MOST_WEIGHT, MOST_WEIGHT).astype(np.float32)
                trial_activations, trial_errors = self._run(trial)
                if _loss(trial, trial_errors * weights) < loss:
                    parameters, activations, errors = trial, trial_activations, trial_errors
                    damping /= 3
                    break
                damping *= 4
            else:
                break
        return parameters

    def _weights(self, errors: _Floats) -> _Floats:
        return 1 / (self._least_size + (self._local_size + np.abs(errors)) / 2)

    def _run(self, parameters: _Floats) -> tuple[_Floats, _Floats]:
        activations = np.tanh(self._inputs @ parameters[:OUTPUT_LAYER].reshape(HIDDEN, -1).T)
        return activations, activations @ parameters[OUTPUT_LAYER:-1] + parameters[-1] - self._targets

    def _normal_equations(
        self, parameters: _Floats, activations: _Floats, errors: _Floats, weights: _Floats
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Equations 8 and 9. The Jacobian is built transposed, which makes its products run along long rows."""
        hessian, gradient = _DECAY * np.eye(PARAMETERS), _DECAY * parameters.astype(np.float64)
        for start in range(0, len(errors), _BATCH):
            batch = slice(start, start + _BATCH)
            hidden, inputs = activations[batch].T.copy(), self._inputs[batch].T * weights[batch]
            slopes = (1 - hidden * hidden) * parameters[OUTPUT_LAYER:-1, None]
            jacobian = np.empty((PARAMETERS, inputs.shape[1]), np.float32)
            np.multiply(slopes[:, None], inputs.copy(), out=jacobian[:OUTPUT_LAYER].reshape(HIDDEN, INPUTS + 1, -1))
            jacobian[OUTPUT_LAYER:-1], jacobian[-1] = hidden * weights[batch], weights[batch]
            hessian += jacobian @ jacobian.T
            gradient += jacobian @ (errors[batch] * weights[batch])
        return hessian, gradient


def _loss(parameters: _Floats, weighted_errors: _Floats) -> float:
    return float(np.square(weighted_errors).sum(dtype=np.float64) + _DECAY * np.square(parameters).sum())
