"""The network mode's share of a model: its shape, taps and layers, and their bytes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.setnet.integers import read_integers, write_integers
from slicecodecs.setnet.neighbours import MOST_INPUTS, MOST_TAPS, Reach, Role, roles_in_group
from slicecodecs.setnet.network.features import SUMMARY_PAIRS
from slicecodecs.setnet.network.layers import BLOCK, Layer, Widths

TAP_BITS = 12
_MOST_WIDTH = 128


@dataclass(frozen=True)
class Shape:
    taps: Reach  # pixels that the linear stage weighs
    summary: int  # pairs of the summary that the network sees
    errors: Reach  # errors that the network sees
    pixels: Reach  # pixels that the network sees
    first: int  # the widths of the hidden layers
    second: int
    experts: int
    is_guided: bool = False  # Then the network has one more pair of inputs. The stream's head says so.

    @property
    def widths(self) -> Widths:
        inputs = 2 * (self.summary + self.is_guided + sum(self.errors) + sum(self.pixels))
        return Widths(inputs, self.first, self.second, self.experts)

    @property
    def depth(self) -> int:
        """The most references that a plane has."""
        return 2 if self.taps.second or self.errors.second or self.pixels.second else 1

    def write(self, fields: FieldWriter) -> None:
        fields.unsigned(*self.taps, *self.errors, *self.pixels, self.summary)
        fields.unsigned(*(width // BLOCK for width in self.widths[1:]))

    @classmethod
    def read(cls, fields: FieldReader, is_guided: bool) -> "Shape":
        limits = MOST_TAPS, MOST_INPUTS, MOST_INPUTS
        taps, errors, pixels = (Reach(*(fields.unsigned(0, most) for most in limit)) for limit in limits)
        if not taps.own:
            raise StreamError("The stream is damaged: its model has no taps.")
        summary = fields.unsigned(0, SUMMARY_PAIRS)
        first, second, experts = (BLOCK * fields.unsigned(0, _MOST_WIDTH // BLOCK) for _ in range(3))
        return cls(taps, summary, errors, pixels, first, second, experts, is_guided)


@dataclass(frozen=True)
class Predictor:
    origin: int  # the rank that lies above the image
    shape: Shape
    taps: dict[Role, NDArray[np.int16]]  # Q12, two for each cell; they sum to one
    layers: list[Layer]

    def write(self, fields: FieldWriter) -> None:
        fields.unsigned(self.origin)
        self.shape.write(fields)
        for taps in self.taps.values():
            _write_weights(fields, taps[1:])
        for layer in self.layers:
            _write_weights(fields, layer)

    @classmethod
    def read(cls, fields: FieldReader, top_rank: int, group_slices: int, samples: int, is_guided: bool) -> "Predictor":
        origin = fields.unsigned(max(0, top_rank - 32767), min(top_rank, 32768))
        shape = Shape.read(fields, is_guided)
        taps = {
            role: with_first_tap(_read_weights(fields, 2 * len(shape.taps.cells(len(role.distances))) - 1))
            for role in roles_in_group(group_slices, samples, shape.depth)
        }
        layers = [
            _read_weights(fields, (inputs + 1) * outputs).reshape(inputs + 1, outputs)
            for inputs, outputs in shape.widths.layers()
        ]
        return cls(origin, shape, taps, layers)


def with_first_tap(others: NDArray[np.int16]) -> NDArray[np.int16]:
    return np.concatenate([[(1 << TAP_BITS) - others.sum()], others]).astype(np.int16)


def _write_weights(fields: FieldWriter, weights: NDArray[np.int16]) -> None:
    """Low bits that are zero throughout are left out, so coarser weights take fewer bytes."""
    bits = int(np.bitwise_or.reduce(weights, axis=None)) | 1 << 15
    shift = (bits & -bits).bit_length() - 1
    fields.unsigned(shift)
    write_integers(fields, weights >> shift)


def _read_weights(fields: FieldReader, count: int) -> NDArray[np.int16]:
    shift = fields.unsigned(0, 15)
    return (read_integers(fields, count) << shift).astype(np.int16)
