"""`perceptron`: Zhang and Shen's one-pass coder, whose linear neuron learns by the delta rule as it goes."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block, Codec
from slicecodecs.coding.magnitudes import bit_length
from slicecodecs.coding.quantiser import quantise, reconstruct
from slicecodecs.coding.residuals import fold, unfold
from slicecodecs.fields import FieldReader
from slicecodecs.jit import inline, kernel
from slicecodecs.layout import Box, Layout
from slicecodecs.predictive import rice
from slicecodecs.predictive.groups import slices_within
from slicecodecs.predictive.neighbours import Image, level, nearest_four
from slicecodecs.predictive.rice import VALUE_BITS, Bits, code_rice, code_run

_Vector: TypeAlias = NDArray[np.int64]

# The neuron works in quarter levels, so that the mean of four neighbours is exact. Its inputs are west,
# north-west, north and north-east; a constant, whose weight is the threshold h; and in 3-D, the same four
# in the band before and the sample under this one.
_INPUTS = 10
_WEIGHT_BITS = 20
_MOST_WEIGHT = 8 << _WEIGHT_BITS
_FIRST_WEIGHTS = np.array([2, -1, 2, 1, 0, 0, 0, 0, 0, 0], np.int64) << (_WEIGHT_BITS - 2)
_RATE_SHIFT = 5
_LEAST_ENERGY = 256


@dataclass(frozen=True)
class PerceptronOptions:
    dimensions: Literal[2, 3] = 3


class Perceptron(Codec):
    Options = PerceptronOptions

    @classmethod
    def fit(cls, volume: Block, layout: Layout, options: PerceptronOptions) -> bytes:
        return bytes([options.dimensions])

    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        fields = FieldReader(model)
        self._across_bands = fields.unsigned(2, 3) == 3
        fields.finish()
        self.group_slices = slices_within(layout, 1 << 24 if self._across_bands else 1 << 18)

    def encode(self, block: Block, box: Box) -> bytes:
        bits = rice.new_writer(block.size)
        self._code(bits, block.copy())
        return rice.finish_writing(bits)

    def decode(self, data: bytes, box: Box) -> Block:
        bits, block = rice.new_reader(data), np.zeros(self.layout.block_shape(box), np.uint16)
        self._code(bits, block)
        rice.finish_reading(bits, data)
        return block

    def _code(self, bits: Bits, block: Block) -> None:
        """G is predicted from R and B from G; the first sample of a pixel, from the slice before."""
        weights = np.tile(_FIRST_WEIGHTS, (self.layout.samples, 1))
        for z, sample in np.ndindex(block.shape[:2]):
            band = block[z, sample - 1] if sample else block[z - 1, 0]
            if not (self._across_bands and (z or sample)):
                band = band[:0]
            inputs = np.zeros(_INPUTS, np.int64)
            _code_image(bits, block[z, sample], band, weights[sample], inputs, self.layout.max_error, self.layout.peak)


@kernel()
def _code_image(
    bits: Bits, image: Image, band: Image, weights: _Vector, inputs: _Vector, max_error: int, peak: int
) -> None:
    """Encode or decode the image, and leave the decoded levels in it. An empty `band` means 2-D."""
    rows, columns = image.shape
    recent = 0  # 16 times a running mean of the folded errors
    for y in range(rows):
        x = 0
        while x < columns:
            if _spread(nearest_four(image, y, x)) <= max_error:
                x += _code_repeats(bits, image[y, x:], nearest_four(image, y, x)[0], max_error)
                if x == columns:
                    break
            output = min(max(_respond(image, band, y, x, weights, inputs), 0), 4 * peak)
            prediction = (output + 2) >> 2
            index = quantise(level(image, y, x) - prediction, max_error) if bits.writing else 0
            folded = code_rice(bits, fold(index), min(bit_length(recent >> 5), VALUE_BITS - 1))
            recent += (16 * folded - recent) >> 2
            image[y, x] = reconstruct(prediction, unfold(folded), max_error, peak)
            _learn(weights, inputs, 4 * level(image, y, x) - output)
            x += 1


@inline
def _respond(image: Image, band: Image, y: int, x: int, weights: _Vector, inputs: _Vector) -> int:
    """Equation 1, which also fills in `inputs`. They are taken about their mean, which would otherwise swamp them."""
    mean = _centre(inputs, 0, nearest_four(image, y, x))
    inputs[4] = -4
    if band.size:
        inputs[9] = 4 * level(band, y, x) - _centre(inputs, 5, nearest_four(band, y, x))
    total = 0
    for i in range(_INPUTS):
        total += weights[i] * inputs[i]
    return mean + (total >> _WEIGHT_BITS)


@inline
def _learn(weights: _Vector, inputs: _Vector, error: int) -> None:
    """The delta rule, divided by the energy (as a power of two) so that one rate suits every bit depth."""
    energy = _LEAST_ENERGY + 4 * error * error
    for i in range(_INPUTS):
        energy += inputs[i] * inputs[i]
    shift = _RATE_SHIFT + (bit_length(energy) if energy < 1 << 24 else 24 + bit_length(energy >> 24))
    for i in range(_INPUTS):
        change = ((error << _WEIGHT_BITS) * inputs[i] + (1 << (shift - 1))) >> shift
        weights[i] = min(max(weights[i] + change, -_MOST_WEIGHT), _MOST_WEIGHT)


@inline
def _centre(inputs: _Vector, first: int, four: tuple[int, int, int, int]) -> int:
    mean = four[0] + four[1] + four[2] + four[3]
    for i in range(4):
        inputs[first + i] = 4 * four[i] - mean
    return mean


@inline
def _spread(four: tuple[int, int, int, int]) -> int:
    return max(four) - min(four)


@inline
def _code_repeats(bits: Bits, rest: NDArray[np.uint16], repeated: int, max_error: int) -> int:
    """A Rice code takes at least a bit, so flat areas go as runs. Returns the run's length."""
    length = 0
    while bits.writing and length < len(rest) and abs(np.int64(rest[length]) - repeated) <= max_error:
        length += 1
    length = code_run(bits, length, len(rest))
    for x in range(length):
        rest[x] = repeated
    return length
