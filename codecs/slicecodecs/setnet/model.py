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
from slicecodecs.setnet.network.predictor import Predictor
from slicecodecs.setnet.palette import Palette

MOST_SLICES = 8
MOST_COLOURS = 2048
_MOST_CENTROID_SAMPLES = 1 << 24
_PLANE_LISTS, _CENTROIDS, _PALETTE = 1, 2, 3  # stages; a model has one at most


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
    def parse(cls, data: bytes, layout: Layout, last_stage: int = _PALETTE, is_guided: bool = False) -> "Model":
        fields = FieldReader(data)
        stage, patterns = divmod(fields.unsigned(0, 2 * last_stage + 1), 2)
        group_slices = fields.unsigned(1, MOST_SLICES)
        centroids = Centroids.read(fields, layout) if stage == _CENTROIDS else None
        palette = _read_palette(fields, layout) if stage == _PALETTE else None
        layout = staged_layout(layout, centroids, palette)
        alphabet = Alphabet.read(fields, layout)
        if patterns and (alphabet.max_error or alphabet.padding is not None):
            raise StreamError("The stream is damaged: its model asks for what the pattern mode lacks.")
        predictor = (
            None if patterns else Predictor.read(fields, alphabet.top_rank, group_slices, layout.samples, is_guided)
        )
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
