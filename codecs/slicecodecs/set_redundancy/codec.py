"""`src-mmd`, `src-mmp` and `src-centroid`: any member decodes alone, given its set's reference images."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from slicecodecs.codec import Block, Codec
from slicecodecs.layout import Box, Layout
from slicecodecs.set_redundancy.fitting import Fitter
from slicecodecs.set_redundancy.mapping import Image, Method, References, decode_image, encode_image
from slicecodecs.set_redundancy.model import Model, parse_model, tiles
from slicecodecs.set_redundancy.references import decode_references, place_references, reference_names

_CACHED_SAMPLES = 1 << 25  # of decoded reference images


@dataclass(frozen=True)
class SetOptions:
    robust: bool = False
    register: bool = False


@dataclass(frozen=True)
class MinMaxPredictiveOptions(SetOptions):
    variant: Literal[1, 2, 3] = 2


@dataclass(frozen=True)
class CentroidOptions(SetOptions):
    difference_from_average: bool = False


class SetRedundancyCodec(Codec):
    holds_images = True
    """Reference images are decoded when a member first needs them, so one slice does not cost all the sets."""

    methods: ClassVar[tuple[Method, ...]]
    clusters: tuple[int, ...]

    @staticmethod
    @abstractmethod
    def method_of(options: Any) -> Method: ...

    @classmethod
    def fit(cls, volume: Block, layout: Layout, options: SetOptions) -> bytes:
        return Fitter(layout, cls.method_of(options), options.robust, options.register).fit(volume).to_bytes()

    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        self._model = parse_model(model, layout, self.methods)
        self._names = reference_names(self._model.method, self._model.robust)
        self.clusters = self._model.clusters
        room = max(2, _CACHED_SAMPLES // (len(self._names) * layout.samples * math.prod(layout.tile)))
        self._references = functools.lru_cache(room)(functools.partial(_decode_tile, self._model, layout))

    def encode(self, block: Block, box: Box) -> bytes:
        return encode_image(block[0], self._model.method, self._placed(box), self.layout.max_error, self.layout.peak)

    def decode(self, data: bytes, box: Box) -> Block:
        return decode_image(data, self._model.method, self._placed(box), self.layout.max_error, self.layout.peak)[None]

    def reference_images(self, cluster: int) -> dict[str, Image]:
        """A set's reference images by name, such as "minimum", as levels shaped (samples, rows, columns)."""
        if cluster not in self.clusters:
            raise ValueError(f"There is no cluster {cluster}; they run from 0 to {max(self.clusters)}.")
        images = np.empty((len(self._names), *self.layout.shape[1:]), np.uint16)
        for tile in tiles(self.layout):
            images[:, *tile.index[1:]] = self._references(cluster, tile.rows, tile.columns)
        return dict(zip(self._names, images, strict=True))

    def _placed(self, box: Box) -> References:
        references = self._references(self.clusters[box.slices.start], box.rows, box.columns)
        return place_references(references, self._model.poses[box.slices.start], box)


class MinMaxDifferential(SetRedundancyCodec):
    Options = SetOptions
    methods = (Method.MMD,)

    @staticmethod
    def method_of(options: SetOptions) -> Method:
        return Method.MMD


class MinMaxPredictive(SetRedundancyCodec):
    Options = MinMaxPredictiveOptions
    methods = (Method.MMP1, Method.MMP2, Method.MMP3)

    @staticmethod
    def method_of(options: MinMaxPredictiveOptions) -> Method:
        return MinMaxPredictive.methods[options.variant - 1]


class Centroid(SetRedundancyCodec):
    Options = CentroidOptions
    methods = (Method.CENTROID, Method.DIFFERENCE_FROM_AVERAGE)

    @staticmethod
    def method_of(options: CentroidOptions) -> Method:
        return Method.DIFFERENCE_FROM_AVERAGE if options.difference_from_average else Method.CENTROID


def _decode_tile(model: Model, layout: Layout, cluster: int, rows: range, columns: range) -> References:
    coded = model.references[cluster, rows.start, columns.start]
    return decode_references(coded, (layout.samples, len(rows), len(columns)), layout.peak)
