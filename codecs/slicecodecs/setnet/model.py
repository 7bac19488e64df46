"""All that the groups of a set share, and its bytes."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.features import SUMMARY_PAIRS
from slicecodecs.setnet.integers import read_integers, write_integers
from slicecodecs.setnet.neighbours import MOST_REACH, Reach, Role, roles_in_group
from slicecodecs.setnet.network import BLOCK, OUTPUTS, Layer

MOST_SLICES = 8
TAP_BITS = 12
_MOST_HIDDEN_LAYERS = 4
_MOST_WIDTH = 128


@dataclass(frozen=True)
class Shape:
    taps: Reach  # pixels that the linear stage weighs
    errors: Reach  # errors that the network sees
    pixels: Reach  # pixels that the network sees
    adaptive: int  # how many of the cells of errors, from the first, the adaptive filter weighs
    hidden: tuple[int, ...]

    @property
    def widths(self) -> tuple[int, ...]:
        return 2 * (SUMMARY_PAIRS + sum(self.errors) + sum(self.pixels)), *self.hidden, OUTPUTS

    def write(self, fields: FieldWriter) -> None:
        fields.unsigned(*self.taps, *self.errors, *self.pixels, self.adaptive, len(self.hidden))
        fields.unsigned(*(width // BLOCK for width in self.hidden))

    @classmethod
    def read(cls, fields: FieldReader) -> "Shape":
        taps, errors, pixels = (Reach(*(fields.unsigned(0, most) for most in MOST_REACH)) for _ in range(3))
        if not taps.own:
            raise StreamError("The stream is damaged: its model has no taps.")
        adaptive, depth = fields.unsigned(0, sum(errors)), fields.unsigned(0, _MOST_HIDDEN_LAYERS)
        hidden = tuple(BLOCK * fields.unsigned(1, _MOST_WIDTH // BLOCK) for _ in range(depth))
        return cls(taps, errors, pixels, adaptive, hidden)


@dataclass(frozen=True)
class Model:
    group_slices: int
    alphabet: Alphabet
    origin: int  # the rank that lies above the image
    shape: Shape
    rate: int  # of the adaptive filter
    taps: dict[Role, NDArray[np.int16]]  # Q12, two for each cell; they sum to one
    layers: list[Layer]

    def write(self, fields: FieldWriter) -> None:
        fields.unsigned(self.group_slices)
        self.alphabet.write(fields)
        fields.unsigned(self.origin, self.rate)
        self.shape.write(fields)
        for taps in self.taps.values():
            _write_weights(fields, taps[1:])
        for layer in self.layers:
            _write_weights(fields, layer)

    @classmethod
    def read(cls, fields: FieldReader, layout: Layout) -> "Model":
        group_slices = fields.unsigned(1, MOST_SLICES)
        alphabet = Alphabet.read(fields, layout)
        origin = fields.unsigned(max(0, alphabet.top_rank - 32767), min(alphabet.top_rank, 32768))
        rate, shape = fields.unsigned(0, 255), Shape.read(fields)
        taps = {
            role: with_first_tap(_read_weights(fields, 2 * len(shape.taps.cells(len(role.distances))) - 1))
            for role in roles_in_group(group_slices, layout.samples)
        }
        layers = [
            _read_weights(fields, (inputs + 1) * outputs).reshape(-1, outputs)
            for inputs, outputs in itertools.pairwise(shape.widths)
        ]
        return cls(group_slices, alphabet, origin, shape, rate, taps, layers)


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
