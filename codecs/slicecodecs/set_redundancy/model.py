"""What the members of the sets share, and its bytes."""

import dataclasses
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Box, Layout
from slicecodecs.set_redundancy.mapping import Method
from slicecodecs.set_redundancy.references import reference_names
from slicecodecs.set_redundancy.registration import ONE, Pose

_MOST_SHIFT = ONE << 34


@dataclass(frozen=True)
class Model:
    method: Method
    robust: bool
    clusters: tuple[int, ...]  # by slice
    poses: tuple[Pose, ...]  # by slice
    references: dict[tuple[int, int, int], list[bytes]]  # by cluster, then the tile's top row and left column

    def to_bytes(self) -> bytes:
        fields = FieldWriter()
        fields.unsigned(self.method, self.robust, max(self.clusters) + 1)
        for cluster, pose in zip(self.clusters, self.poses, strict=True):
            fields.unsigned(2 * cluster + (pose != Pose()))
            if pose != Pose():
                fields.signed(pose.cos - ONE, pose.sin, pose.down, pose.right)
        for _, images in sorted(self.references.items()):
            for data in images:
                fields.sized(data)
        return fields.getvalue()


def parse_model(data: bytes, layout: Layout, methods: Collection[Method]) -> Model:
    fields = FieldReader(data)
    number = fields.unsigned()
    if number not in methods:
        raise StreamError(f"The stream is damaged: its codec has no method {number}.")
    method, robust, count = Method(number), bool(fields.unsigned(0, 1)), fields.unsigned(1, layout.slices)
    clusters, poses = [], []
    for _ in range(layout.slices):
        cluster, registered = divmod(fields.unsigned(0, 2 * count - 1), 2)
        clusters.append(cluster)
        poses.append(_read_pose(fields) if registered else Pose())
    references = {
        (cluster, tile.rows.start, tile.columns.start): [fields.sized() for _ in reference_names(method, robust)]
        for cluster in range(count)
        for tile in tiles(layout)
    }
    fields.finish()
    return Model(method, robust, tuple(clusters), tuple(poses), references)


def tiles(layout: Layout) -> Iterator[Box]:
    """The boxes of one slice."""
    return dataclasses.replace(layout, runs=(1,)).boxes(1)


def _read_pose(fields: FieldReader) -> Pose:
    zoom, sin, down, right = (fields.signed(-most, most) for most in (ONE, ONE, _MOST_SHIFT, _MOST_SHIFT))
    return Pose(ONE + zoom, sin, down, right)
