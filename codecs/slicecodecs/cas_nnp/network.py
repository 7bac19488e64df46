"""The three 16:16:1 networks: stored in half precision, and run in fixed point so that every CPU agrees."""

import decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.cas_nnp.linear import INPUTS
from slicecodecs.cas_nnp.texture import REGIONS
from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.jit import inline

HIDDEN = 16
# A network's 289 parameters: each hidden neuron's weights and then its bias, then the same for the output.
OUTPUT_LAYER = HIDDEN * (INPUTS + 1)
PARAMETERS = OUTPUT_LAYER + HIDDEN + 1
MOST_WEIGHT = 128
MOST_SCALE = 20

_FRACTION_BITS = 16
_TANH_STEP_BITS = 10  # The table has 64 entries to a unit,
_TANH_REACH = 6 << _FRACTION_BITS  # from -6 to 6.


def _tanh_table() -> NDArray[np.int32]:
    """Equation 6, with the -1 that it has lost. Decimal arithmetic is specified to the digit, unlike libm."""
    with decimal.localcontext(decimal.Context(30, decimal.ROUND_HALF_EVEN, traps=[])):
        steps = range(-_TANH_REACH, _TANH_REACH + 2 * (1 << _TANH_STEP_BITS), 1 << _TANH_STEP_BITS)
        one = decimal.Decimal(1 << _FRACTION_BITS)
        return np.array([round(one * (2 / (1 + (-2 * step / one).exp()) - 1)) for step in steps], np.int32)


_TANH = _tanh_table()


class Networks(NamedTuple):
    """A row for each region. A network's inputs and output are in units of 2**scale quarter levels."""

    scales: NDArray[np.uint8]
    parameters: NDArray[np.float16]

    def write(self, fields: FieldWriter) -> None:
        fields.array(self.scales)
        fields.array(self.parameters)

    @classmethod
    def read(cls, fields: FieldReader) -> "Networks":
        scales = fields.array(np.uint8, len(REGIONS))
        parameters = fields.array(np.float16, len(REGIONS) * PARAMETERS).reshape(-1, PARAMETERS)
        if scales.max() > MOST_SCALE or not (np.isfinite(parameters).all() and np.abs(parameters).max() <= MOST_WEIGHT):
            raise StreamError("The stream is damaged: a network's weight or scale is out of range.")
        return cls(scales, parameters)

    def fixed_point(self) -> NDArray[np.int32]:
        """Each row's parameters, the hidden layer's by input and then by neuron, and last its scale."""
        fixed = np.rint(self.parameters.astype(np.float64) * (1 << _FRACTION_BITS))  # Only the rounding is inexact.
        by_input = fixed[:, :OUTPUT_LAYER].reshape(-1, HIDDEN, INPUTS + 1).swapaxes(1, 2).reshape(-1, OUTPUT_LAYER)
        return np.column_stack([by_input, fixed[:, OUTPUT_LAYER:], self.scales]).astype(np.int32, order="C")


@inline
def predict_error(network: NDArray[np.int32], template: NDArray[np.int32], sums: NDArray[np.int64]) -> int:
    """Equation 4 twice over, for one row of `fixed_point`. The result is in quarter levels, times 256.

    `sums` is room for a number for each hidden neuron.
    """
    for neuron in range(len(sums)):  # LLVM vectorises this loop only if it cannot see its length.
        total = 0
        for i in range(INPUTS):
            total += network[i * HIDDEN + neuron] * template[i]
        sums[neuron] = total
    scale = network[PARAMETERS]
    output = network[PARAMETERS - 1] << _FRACTION_BITS
    for neuron in range(HIDDEN):
        output += network[OUTPUT_LAYER + neuron] * _tanh((sums[neuron] >> scale) + network[INPUTS * HIDDEN + neuron])
    return int(output >> (2 * _FRACTION_BITS - 8 - scale))


@inline
def _tanh(value: int) -> int:
    position = min(max(value, -_TANH_REACH), _TANH_REACH) + _TANH_REACH
    entry, between = np.uint32(position >> _TANH_STEP_BITS), position & ((1 << _TANH_STEP_BITS) - 1)
    below, above = _TANH[entry], _TANH[entry + np.uint32(1)]
    return int(below + ((above - below) * between >> _TANH_STEP_BITS))
