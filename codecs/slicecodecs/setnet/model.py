"""All that the groups of a set share, and its bytes."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Layout
from slicecodecs.levels import MOST_PEAK
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.integers import read_integers, write_integers
from slicecodecs.setnet.neighbours import MOST_INPUTS, MOST_TAPS, Reach, Role, roles_in_group
from slicecodecs.setnet.network.features import SUMMARY_PAIRS
from slicecodecs.setnet.network.layers import BLOCK, Layer, Widths
from slicecodecs.setnet.palette import Palette

MOST_SLICES = 8
MOST_COLOURS = 2048
TAP_BITS = 12
_MOST_WIDTH = 128
_MOST_CENTROID_SAMPLES = 1 << 24
_PLANE_LISTS, _CENTROIDS, _PALETTE = 1, 2, 3  # stages; a model has one at most


@dataclass(frozen=True)
class Shape:
    taps: Reach  # pixels that the linear stage weighs
    summary: int  # pairs of the summary that the network sees
    errors: Reach  # errors that the network sees
    pixels: Reach  # pixels that the network sees
    first: int  # the widths of the hidden layers
    second: int
    experts: int

    @property
    def widths(self) -> Widths:
        inputs = 2 * (self.summary + sum(self.errors) + sum(self.pixels))
        return Widths(inputs, self.first, self.second, self.experts)

    @property
    def depth(self) -> int:
        """The most references that a plane has."""
        return 2 if self.taps.second or self.errors.second or self.pixels.second else 1

    def write(self, fields: FieldWriter) -> None:
        fields.unsigned(*self.taps, *self.errors, *self.pixels, self.summary)
        fields.unsigned(*(width // BLOCK for width in self.widths[1:]))

    @classmethod
    def read(cls, fields: FieldReader) -> "Shape":
        limits = MOST_TAPS, MOST_INPUTS, MOST_INPUTS
        taps, errors, pixels = (Reach(*(fields.unsigned(0, most) for most in limit)) for limit in limits)
        if not taps.own:
            raise StreamError("The stream is damaged: its model has no taps.")
        summary = fields.unsigned(0, SUMMARY_PAIRS)
        widths = (BLOCK * fields.unsigned(0, _MOST_WIDTH // BLOCK) for _ in range(3))
        return cls(taps, summary, errors, pixels, *widths)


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
    def read(cls, fields: FieldReader, top_rank: int, group_slices: int, samples: int) -> "Predictor":
        origin = fields.unsigned(max(0, top_rank - 32767), min(top_rank, 32768))
        shape = Shape.read(fields)
        taps = {
            role: with_first_tap(_read_weights(fields, 2 * len(shape.taps.cells(len(role.distances))) - 1))
            for role in roles_in_group(group_slices, samples, shape.depth)
        }
        layers = [
            _read_weights(fields, (inputs + 1) * outputs).reshape(inputs + 1, outputs)
            for inputs, outputs in shape.widths.layers()
        ]
        return cls(origin, shape, taps, layers)


@dataclass(frozen=True)
class Centroids:
    of_slice: NDArray[np.int64]  # the number of each slice's centroid
    lift: int  # added to each difference, so that none is negative
    span: int  # the peak of the lifted differences
    model: "Model"  # of the centroids themselves
    groups: list[bytes]

    @property
    def count(self) -> int:
        return int(self.of_slice.max()) + 1

    def write(self, fields: FieldWriter) -> None:
        write_integers(fields, np.diff(self.of_slice, prepend=0))
        fields.unsigned(self.lift, self.span)
        for data in (self.model.to_bytes(), *self.groups):
            fields.sized(data)

    @classmethod
    def read(cls, fields: FieldReader, layout: Layout) -> "Centroids":
        of_slice = read_integers(fields, layout.slices).cumsum()
        own = centroids_layout(layout, int(of_slice.max()) + 1)
        if of_slice.min() < 0 or math.prod(own.shape) > _MOST_CENTROID_SAMPLES:
            raise StreamError("The stream is damaged: its slices name centroids that cannot be.")
        lift, span = fields.unsigned(0, MOST_PEAK), fields.unsigned(0, MOST_PEAK)
        model = Model.parse(fields.sized(), own, last_stage=0)
        return cls(of_slice, lift, span, model, [fields.sized() for _ in own.boxes(model.group_slices)])


def centroids_layout(layout: Layout, count: int) -> Layout:
    return dataclasses.replace(layout, runs=(count,), max_error=0)


@dataclass(frozen=True)
class Model:
    group_slices: int
    alphabet: Alphabet
    predictor: Predictor | None  # The pattern mode has none.
    # With one of these stages, the fields above describe what it leaves.
    plane_lists: bool = False
    centroids: Centroids | None = None
    palette: Palette | None = None

    def to_bytes(self) -> bytes:
        fields = FieldWriter()
        stage = _PALETTE if self.palette is not None else _CENTROIDS if self.centroids else self.plane_lists
        fields.unsigned((self.predictor is None) + 2 * stage, self.group_slices)
        if self.palette is not None:
            fields.unsigned(len(self.palette))
            write_integers(fields, np.diff(self.palette.astype(np.int64), axis=0, prepend=0))
        for part in (self.centroids, self.alphabet, self.predictor):
            if part:
                part.write(fields)
        return fields.getvalue()

    @classmethod
    def parse(cls, data: bytes, layout: Layout, last_stage: int = _PALETTE) -> "Model":
        fields = FieldReader(data)
        stage, patterns = divmod(fields.unsigned(0, 2 * last_stage + 1), 2)
        group_slices = fields.unsigned(1, MOST_SLICES)
        centroids = Centroids.read(fields, layout) if stage == _CENTROIDS else None
        palette = _read_palette(fields, layout) if stage == _PALETTE else None
        layout = staged_layout(layout, centroids, palette)
        alphabet = Alphabet.read(fields, layout)
        if patterns and (alphabet.max_error or alphabet.padding is not None):
            raise StreamError("The stream is damaged: its model asks for what the pattern mode lacks.")
        predictor = None if patterns else Predictor.read(fields, alphabet.top_rank, group_slices, layout.samples)
        fields.finish()
        return cls(group_slices, alphabet, predictor, stage == _PLANE_LISTS, centroids, palette)


def staged_layout(layout: Layout, centroids: Centroids | None = None, palette: Palette | None = None) -> Layout:
    """Of what a stage leaves for the mode to code."""
    if palette is not None:
        return dataclasses.replace(layout, samples=1, peak=len(palette) - 1, max_error=0)
    return dataclasses.replace(layout, peak=centroids.span) if centroids else layout


def _read_palette(fields: FieldReader, layout: Layout) -> Palette:
    count = fields.unsigned(1, MOST_COLOURS)
    levels = read_integers(fields, count * layout.samples).reshape(count, -1).cumsum(0)
    if levels.min() < 0 or levels.max() > layout.peak:
        raise StreamError("The stream is damaged: a colour of its palette is out of range.")
    return levels.astype(np.uint16)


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
