"""The gradient of a batch's code length with respect to every weight. It mirrors `network.layers`, in floats."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.prefetch import prefetch
from slicecodecs.setnet.fit.loss import F, loss_gradient
from slicecodecs.setnet.fit.matrices import NO, YES, Matrix, multiply, to_floats
from slicecodecs.setnet.fit.soap import Dense
from slicecodecs.setnet.lanes import LANES, Lanes, below, highest, select
from slicecodecs.setnet.memory import lane_numbers, load, store
from slicecodecs.setnet.network.layers import HEADS, Widths

PART = 64  # samples that go through the network together: few enough to stay in the first cache
_GATE = F(0.25)


class Samples(NamedTuple):
    words: NDArray[np.int32]  # as the walk leaves them, and then a spare row
    halves: NDArray[np.int16]  # the same memory
    step_size: F
    heads: Matrix  # room for a PART of each, a sample to a column
    truths: Matrix


@inner
def _store_before(matrix: Matrix, row: int, column: int, width: int, values: Lanes) -> None:
    """Leave the columns from `width` on as they are."""
    at = row * matrix.shape[1] + column
    store(matrix, at, select(below(lane_numbers(), width - column), values, load(matrix, at)))


@inner
def _fetch(samples: Samples, picks: NDArray[np.int64], width: int, inputs: Matrix, truths: Matrix) -> None:
    stride = samples.halves.shape[1]
    for row in range(PART):
        pick = picks[row]
        for line in range(0, stride + 31, 32):
            prefetch(samples.halves, picks[row + PART] * stride + line)
        for column in range(0, width, LANES):
            _store_before(
                inputs, row, column, width, to_floats(load(samples.halves, pick * stride + column), F(1 / 256))
            )
        truths[0, row] = F(samples.words[pick, width // 2]) * F(1 / 16)
        truths[1, row] = F(samples.words[pick, width // 2 + 1]) * F(1 / 16)
        truths[2, row] = samples.words[pick, width // 2 + 2]


@inner
def _rectify(outputs: Matrix, width: int, inputs: Matrix) -> None:
    for column in range(0, width, LANES):
        for row in range(PART):  # A float is negative when its bits are.
            _store_before(inputs, row, column, width, highest(load(outputs, row * outputs.shape[1] + column), 0))


@inner
def _pass_back(deltas: Matrix, layer: Dense, outputs_before: Matrix, deltas_before: Matrix) -> None:
    multiply(deltas, NO, layer.backward, deltas_before, NO)
    for at in range(0, deltas_before.size, LANES):
        store(deltas_before, at, load(deltas_before, at) & below(0, load(outputs_before, at)))


@inner
def _gather_heads(widths: Widths, hidden: Matrix, outputs: Matrix, heads: Matrix) -> None:
    for head in range(HEADS):
        for row in range(PART):
            heads[head, row] = outputs[row, head]
    for expert in range(widths.experts):
        for row in range(PART):
            heads[0, row] += (
                _GATE * outputs[row, np.uint64(HEADS + expert)] * hidden[row, np.uint64(widths.first + expert)]
            )


@inner
def _through_product(heads: Matrix, experts: int, others: Matrix, source: int, deltas: Matrix, target: int) -> None:
    """A gate's delta is the mean's times its expert, and an expert's is the mean's times its gate."""
    for expert in range(experts):
        for row in range(PART):
            deltas[row, np.uint64(target + expert)] = _GATE * heads[0, row] * others[row, np.uint64(source + expert)]


@kernel(_nrt=False, no_cfunc_wrapper=True, fastmath=True)
def backpropagate(
    layers: tuple[Dense, Dense, Dense],
    widths: Widths,
    samples: Samples,
    picks: NDArray[np.int64],
) -> None:
    """Set each layer's gradient. There is one PART more of picks than the batch takes."""
    first, second, last = layers
    heads, truths = samples.heads, samples.truths
    for layer, inputs in ((second, widths.first), (last, widths.second)):
        for row in range(len(layer.backward)):
            for column in range(inputs):
                layer.backward[row, column] = layer.weights[column, row]
    for start in range(0, len(first.inputs), PART):
        part = slice(start, start + PART)
        hidden, outputs, deltas = first.outputs[part], last.outputs[part], last.deltas[part]
        _fetch(samples, picks[start:], widths.inputs, first.inputs[part], truths)
        multiply(first.inputs[part], NO, first.weights, hidden, NO)
        _rectify(hidden, widths.first, second.inputs[part])
        multiply(second.inputs[part], NO, second.weights, second.outputs[part], NO)
        _rectify(second.outputs[part], widths.second, last.inputs[part])
        multiply(last.inputs[part], NO, last.weights, outputs, NO)

        _gather_heads(widths, hidden, outputs, heads)
        loss_gradient(heads, truths, samples.step_size)

        for head in range(HEADS):
            for row in range(PART):
                deltas[row, head] = heads[head, row]
        _through_product(heads, widths.experts, hidden, widths.first, deltas, HEADS)
        _pass_back(deltas, last, second.outputs[part], second.deltas[part])
        _pass_back(second.deltas[part], second, hidden, first.deltas[part])
        _through_product(heads, widths.experts, outputs, HEADS, first.deltas[part], widths.first)
        for layer in layers:
            multiply(layer.inputs[part], YES, layer.deltas[part], layer.gradient, np.bool_(start))
