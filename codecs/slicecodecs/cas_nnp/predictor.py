"""All that is fitted to an image or a set and sent as side information."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicecodecs.cas_nnp.examples import draw_examples
from slicecodecs.cas_nnp.network import Networks
from slicecodecs.cas_nnp.texture import MOST_VARIANCE, THRESHOLDS, fit_thresholds
from slicecodecs.cas_nnp.training import train
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Layout
from slicecodecs.predictive.neighbours import Image

# About a second's training, for a 512x512 slice. Larger sets get up to _MOST_EFFORT times as many of both.
_EXAMPLES, _ITERATIONS = 32768, 10
_MOST_EFFORT = 2.75


@dataclass(frozen=True)
class Predictor:
    thresholds: NDArray[np.int64]
    networks: Networks

    @classmethod
    def fit(cls, images: list[Image], layout: Layout) -> "Predictor":
        effort = min(max(sum(image.size for image in images) / 512**2, 1) ** 0.3, _MOST_EFFORT)
        examples = draw_examples(images, round(effort * _EXAMPLES), layout.max_error, layout.peak)
        thresholds = fit_thresholds(examples.textures[:, 0])
        return cls(thresholds, train(examples, thresholds, round(effort * _ITERATIONS)))

    @classmethod
    def read(cls, fields: FieldReader) -> "Predictor":
        thresholds = np.array([fields.unsigned(0, MOST_VARIANCE) for _ in range(THRESHOLDS)], np.int64)
        return cls(thresholds, Networks.read(fields))

    def to_bytes(self) -> bytes:
        fields = FieldWriter()
        fields.unsigned(*self.thresholds)
        self.networks.write(fields)
        return fields.getvalue()
