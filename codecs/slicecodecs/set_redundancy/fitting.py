"""Chooses the sets and the registration by trial: what counts is bytes, the reference images' included."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Layout
from slicecodecs.set_redundancy.clustering import POPULATION, Distances, Labels, distance_table, partitions
from slicecodecs.set_redundancy.mapping import Image, Method, encode_image
from slicecodecs.set_redundancy.model import Model, tiles
from slicecodecs.set_redundancy.references import build_references, encode_references, place_references, summarise
from slicecodecs.set_redundancy.registration import Pose, find_pose

_BATCH = 1024  # Slices are clustered this many at a time, which keeps the time linear.
_TRIAL_SAMPLES, _LEAST_TRIAL_SAMPLES = 1 << 20, 1 << 12  # in a batch, and in each of its images
_STRIP_ROWS, _STRIP_COLUMNS = 8, 512
_TRIAL_MEMBERS, _POSE_TRIAL_MEMBERS = 128, 4
_POSE_BYTES = 10


@dataclass(frozen=True)
class Fitter:
    layout: Layout
    method: Method
    robust: bool
    register: bool

    def fit(self, volume: Block) -> Model:
        rng = np.random.default_rng(0)
        clusters, poses, references = [0] * len(volume), [Pose()] * len(volume), {}
        numbers = itertools.count()
        for batch in np.array_split(np.arange(len(volume)), -(-len(volume) // _BATCH)):
            images = volume[batch[0] : batch[-1] + 1]
            distances = distance_table(images, rng)
            labels = self._cheapest_partition(images, distances, rng)
            for label, cluster in zip(range(labels.max() + 1), numbers, strict=False):
                members = np.flatnonzero(labels == label)
                chosen = [images[member] for member in members]
                placed = self._poses(chosen, distances[np.ix_(members, members)])
                for member, pose in zip(batch[members], placed, strict=True):
                    clusters[member], poses[member] = cluster, pose
                for tile in tiles(self.layout):
                    built = build_references(chosen, placed, tile, self.method, self.robust)
                    references[cluster, tile.rows.start, tile.columns.start] = encode_references(
                        built, self.layout.peak
                    )
        return Model(self.method, self.robust, tuple(clusters), tuple(poses), references)

    def _cheapest_partition(self, images: Block, distances: Distances, rng: np.random.Generator) -> Labels:
        # The dissertation's population was for one set among 50 images. A long series has hundreds to find.
        population = min(max(100 * POPULATION // self.layout.slices, POPULATION // 5), POPULATION)
        candidates = partitions(distances, rng, population)
        if len(candidates) == 1:
            return candidates[0]
        sample, tried = _trial_sample(images), rng.permutation(len(images))[:_TRIAL_MEMBERS]
        return min(candidates, key=lambda labels: self._partition_bytes(sample, labels, tried))

    def _partition_bytes(self, sample: Block, labels: Labels, tried: NDArray[np.int64]) -> float:
        """An estimate, from all the references and the members that are tried."""
        total = 0.0
        for label in range(labels.max() + 1):
            references = summarise(sample[labels == label], self.method, self.robust)
            total += sum(map(len, encode_references(references, self.layout.peak)))
            for member in tried[labels[tried] == label]:
                total += self._member_bytes(sample[member], references) * len(sample) / len(tried)
        return total

    def _member_bytes(self, image: Image, references: Block) -> int:
        return len(encode_image(image, self.method, references, self.layout.max_error, self.layout.peak))

    def _poses(self, images: Sequence[Image], distances: Distances) -> list[Pose]:
        """Register a set to its most central member, if that is asked for and saves bytes."""
        unmoved = [Pose()] * len(images)
        if not self.register:
            return unmoved
        standard = images[distances.sum(axis=0, dtype=np.int64).argmin()]
        found = [find_pose(image[0], standard[0]) for image in images]
        return min(unmoved, found, key=lambda poses: self._posed_bytes(images, poses))

    def _posed_bytes(self, images: Sequence[Image], poses: Sequence[Pose]) -> float:
        """An estimate, from all the references and a few of the members."""
        tried = range(0, len(images), -(-len(images) // _POSE_TRIAL_MEMBERS))
        total = float(_POSE_BYTES * sum(pose != Pose() for pose in poses))
        for tile in tiles(self.layout):
            references = build_references(images, poses, tile, self.method, self.robust)
            total += sum(map(len, encode_references(references, self.layout.peak)))
            for member in tried:
                placed = place_references(references, poses[member], tile)
                total += self._member_bytes(images[member][tile.index[1:]], placed) * len(images) / len(tried)
        return total


def _trial_sample(images: Block) -> Block:
    """The same few strips of every image, evenly spread, one below another."""
    count, samples, rows, columns = images.shape
    height, width = min(rows, _STRIP_ROWS), min(columns, _STRIP_COLUMNS)
    corners = list(itertools.product(range(0, rows - height + 1, height), range(0, columns - width + 1, width)))
    wanted = min(len(corners), max(1, max(_TRIAL_SAMPLES // count, _LEAST_TRIAL_SAMPLES) // (samples * height * width)))
    chosen = (corners[(2 * number + 1) * len(corners) // (2 * wanted)] for number in range(wanted))
    strips = [images[:, :, top : top + height, left : left + width] for top, left in chosen]
    return np.ascontiguousarray(np.concatenate(strips, axis=2))
