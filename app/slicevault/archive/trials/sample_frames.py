"""The few frames of a set that a trial runs on."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs import auto
from slicecodecs.decoder import Decoder
from slicecodecs.encoder import Encoded
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import read_instance
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.catalog import instances
from slicevault.catalog.jobs import LeaseLostError

_MOST_FRAMES = 64


@dataclass(frozen=True)
class Sample:
    volume: NDArray[Any]  # (slices, rows, columns, samples)
    whole: tuple[int, int, int]  # the set's frames, rows and columns
    shown: Contents  # the instance that the first slice is of
    shown_frame: int
    photometric: str

    def estimate(self, coded_bytes: int) -> int:
        """What the whole set's pixels would take, if the sample takes that."""
        return auto.estimate(coded_bytes, math.prod(self.volume.shape[:3]), math.prod(self.whole))

    def decoded(self, encoded: Encoded) -> NDArray[Any]:
        return Decoder(encoded.head).decode_volume(encoded.groups)


def sample_of(archive: Archive, set_id: int) -> Sample:
    """Consecutive frames from the middle of a packed set, or a band of one frame if that is large."""
    with archive.catalog.read() as connection:
        members = instances.in_sets(connection, [set_id])
        total = instances.frames_in_set(connection, set_id)
    if not members:
        raise LeaseLostError  # The set has been deleted.
    middle = Contents(archive, members[len(members) // 2])
    with read_instance.open_checked(archive, middle.instance) as file:
        like = middle.frames.decoded(middle.header.values_in(file), 0)
    rows, columns = like.values.shape[:2]
    frames, *area = auto.middle_of(_MOST_FRAMES, like.values.size // (rows * columns), rows, columns, least_slices=1)
    wanted, band = frames.stop - frames.start, tuple(area)

    first = max(0, len(members) - math.ceil(wanted / middle.frames.count)) // 2
    shown = Contents(archive, members[first])
    shown_frame = max(0, shown.frames.count - wanted) // 2
    slices: list[NDArray[Any]] = []
    for member in members[first:]:
        contents = Contents(archive, member)
        with read_instance.open_checked(archive, member) as file:
            for index in range(0 if slices else shown_frame, contents.frames.count)[: wanted - len(slices)]:
                values = contents.frames.decoded(contents.header.values_in(file), index).values
                slices.append(values.reshape(rows, columns, -1)[band].astype(values.dtype.newbyteorder("=")))
        if len(slices) == wanted:
            break
    return Sample(np.stack(slices), (max(total, len(slices)), rows, columns), shown, shown_frame, like.photometric)
