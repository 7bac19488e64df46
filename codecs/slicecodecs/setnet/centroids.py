"""For time series, which show the same places again and again: each slice is coded less the mean of its like.

That mean is Karadimitriou's centroid image. The model holds the centroids as a small set of their own.
"""

import dataclasses

import numpy as np

from slicecodecs.codec import Block, GroupCoder
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.model import Centroids, centroids_layout


class CentroidCoder:
    def __init__(
        self, centroids: Centroids, of_centroids: GroupCoder, of_differences: GroupCoder, layout: Layout
    ) -> None:
        self._centroids, self._peak = centroids, layout.peak
        self._of_centroids, self._of_differences = of_centroids, of_differences
        boxes = centroids_layout(layout, centroids.count).boxes(centroids.model.group_slices)
        self._groups = dict(zip(boxes, centroids.groups, strict=True))
        self._decoded: dict[Box, Block] = {}

    def encode(self, block: Block, box: Box) -> bytes:
        return self._of_differences.encode(block - self._under(box) + np.uint16(self._centroids.lift), box)

    def decode(self, data: bytes, box: Box) -> Block:
        differences = self._of_differences.decode(data, box).astype(np.int32) - self._centroids.lift
        return (differences + self._under(box)).clip(0, self._peak).astype(np.uint16)

    def _under(self, box: Box) -> Block:
        return np.stack([self._centroid(int(self._centroids.of_slice[number]), box) for number in box.slices])

    def _centroid(self, number: int, tile: Box) -> Block:
        """Decoded when first needed, so that one frame does not wait for them all."""
        step = self._centroids.model.group_slices
        start = number - number % step
        box = dataclasses.replace(tile, slices=range(start, min(start + step, self._centroids.count)))
        if box not in self._decoded:
            self._decoded[box] = self._of_centroids.decode(self._groups[box], box)
        return self._decoded[box][number - start]
