"""The few frames of a set that a trial runs on."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import func, select

from slicecodecs import auto
from slicecodecs.decoder import Decoder
from slicecodecs.encoder import Encoded
from slicecodecs.threads import map_threaded
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import read_instance
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.catalog import instances, tables
from slicevault.catalog.jobs import LeaseLostError

_MOST_SAMPLES = 1 << 21  # eight CT slices
_MOST_FRAMES = 64


@dataclass(frozen=True)
class Sample:
    volume: NDArray[Any]  # (slices, rows, columns, samples)
    whole: tuple[int, int, int]  # the set's frames, rows and columns
    shown: Contents  # the instance that the first slice is of
    shown_frame: int
    photometric: str

    def estimate(self, encoded: Encoded) -> int:
        """The bytes that the whole set's pixels would take."""
        (frames, rows, columns), layout = self.whole, encoded.head.layout
        whole = dataclasses.replace(layout, runs=(frames,), rows=rows, columns=columns)
        return auto.estimate(encoded.size, len(encoded.head.model), layout, whole)

    def decoded(self, encoded: Encoded) -> NDArray[Any]:
        volume, decoder = np.empty_like(self.volume), Decoder(encoded.head)
        planes = np.moveaxis(volume, 3, 1)
        map_threaded(
            lambda n: decoder.decode_group(n, encoded.groups[n], planes[decoder.boxes[n].index]),
            range(len(encoded.groups)),
            threads=None,
        )
        return volume


def sample_of(archive: Archive, set_id: int) -> Sample:
    """Consecutive frames from the middle of a packed set, or the centre of one frame if that is large."""
    table = tables.instances
    with archive.catalog.read() as connection:
        members = instances.in_sets(connection, [set_id])
        count = select(func.sum(func.coalesce(func.nullif(table.c.number_of_frames, 0), 1))).filter_by(set_id=set_id)
        total = int(connection.scalar(count) or 0)
    if not members:
        raise LeaseLostError  # The set has been deleted.
    middle = Contents(archive, members[len(members) // 2])
    with read_instance.open_checked(archive, middle.instance) as file:
        like = middle.frames.decoded(middle.header.values_in(file), 0)
    rows, columns = like.values.shape[:2]
    wanted = min(max(1, _MOST_SAMPLES // like.values.size), _MOST_FRAMES)
    scale = min(1, math.sqrt(_MOST_SAMPLES / like.values.size))
    centre = tuple(slice(int(side * (1 - scale) / 2), math.ceil(side * (1 + scale) / 2)) for side in (rows, columns))

    first = max(0, len(members) - math.ceil(wanted / middle.frames.count)) // 2
    shown = Contents(archive, members[first])
    shown_frame = max(0, shown.frames.count - wanted) // 2
    slices: list[NDArray[Any]] = []
    for member in members[first:]:
        contents = Contents(archive, member)
        with read_instance.open_checked(archive, member) as file:
            for index in range(0 if slices else shown_frame, contents.frames.count)[: wanted - len(slices)]:
                values = contents.frames.decoded(contents.header.values_in(file), index).values
                slices.append(values.reshape(rows, columns, -1)[centre].astype(values.dtype.newbyteorder("=")))
        if len(slices) == wanted:
            break
    return Sample(np.stack(slices), (max(total, len(slices)), rows, columns), shown, shown_frame, like.photometric)
