"""A volume's geometry, and how it is cut into groups that decode alone."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from slicecodecs.threads import spans

MOST_SAMPLES = 1 << 32  # in one stream
MOST_SAMPLES_PER_PIXEL = 4
MOST_GROUP_SLICES = 16
MOST_TILE_SIDE = 8192
MOST_TILE_SAMPLES = 1 << 21  # in one slice of a group; larger slices are cut into stripes
_MOST_SLAB_SAMPLES = 1 << 20


@dataclass(frozen=True)
class Box:
    """The part of the volume that one group covers, with all samples of each pixel."""

    slices: range
    rows: range
    columns: range

    @property
    def index(self) -> tuple[slice, slice, slice, slice]:
        """Selects the box from an array shaped (slices, samples, rows, columns)."""
        slices, rows, columns = (slice(span.start, span.stop) for span in (self.slices, self.rows, self.columns))
        return slices, slice(None), rows, columns


@dataclass(frozen=True)
class Layout:
    """What encoder and decoder both know before any model."""

    runs: tuple[int, ...]  # Lengths of the stretches of like slices. No group spans two.
    samples: int  # for each pixel: 1 for grey, 3 for colour
    rows: int
    columns: int
    peak: int  # Codecs see values from 0 to peak, which is at most 65535.
    max_error: int

    @property
    def slices(self) -> int:
        return sum(self.runs)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return self.slices, self.samples, self.rows, self.columns

    @property
    def tile(self) -> tuple[int, int]:
        """Rows and columns of a group: the whole slice unless that is large."""
        columns = _even_share(self.columns, MOST_TILE_SIDE)
        if self.rows <= MOST_TILE_SIDE and self.rows * columns * self.samples <= MOST_TILE_SAMPLES:
            return self.rows, columns
        most_rows = min(MOST_TILE_SIDE, MOST_TILE_SAMPLES // (columns * self.samples) // 32 * 32)
        return _even_share(self.rows, most_rows), columns

    def block_shape(self, box: Box) -> tuple[int, int, int, int]:
        return len(box.slices), self.samples, len(box.rows), len(box.columns)

    def boxes(self, group_slices: int) -> Iterator[Box]:
        """Every group, in stream order: by slice, then row, then column."""
        tile_rows, tile_columns = self.tile
        for start, stop in itertools.pairwise(itertools.accumulate(self.runs, initial=0)):
            for slices in _cut(start, stop, group_slices):
                for rows in _cut(0, self.rows, tile_rows):
                    for columns in _cut(0, self.columns, tile_columns):
                        yield Box(slices, rows, columns)


def slabs(shape: tuple[int, ...]) -> list[tuple[slice, slice, slice]]:
    """Parts of a volume for threads to share, each small enough to stay in the cache: some slices, or rows of one."""
    slices, samples, rows, columns = shape
    return [
        (some, slice(None), band)
        for some in spans(slices, _MOST_SLAB_SAMPLES // (samples * rows * columns))
        for band in spans(rows, _MOST_SLAB_SAMPLES // (samples * columns))
    ]


def _even_share(length: int, most: int) -> int:
    """The size of equal parts of at most `most`, as a multiple of 32 so that transforms and blocks align.

    Their number is even, so that two cores end together.
    """
    parts = 2 * -(-length // (2 * most))
    return length if length <= most else -(-length // (32 * parts)) * 32


def _cut(start: int, stop: int, step: int) -> Iterator[range]:
    return (range(at, min(at + step, stop)) for at in range(start, stop, step))
