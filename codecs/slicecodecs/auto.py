"""`auto`: the sample that the candidates are tried on, and the record of each try."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from slicecodecs.codec import Block
from slicecodecs.layout import Layout
from slicecodecs.registry import AUTO, CODEC_IDS, STORED

CANDIDATES = tuple(codec_id for codec_id in CODEC_IDS if codec_id not in (AUTO, STORED))

_SAMPLE_SAMPLES = 1 << 21
_LEAST_SLICES = 8  # so that codecs which use the third dimension can show it


@dataclass(frozen=True)
class Trial:
    codec: str
    sample_bytes: int
    estimated_bytes: int  # for the whole volume
    seconds: float  # to encode the sample, with any compilation


def middle_of(slices: int, samples: int, rows: int, columns: int, least_slices: int) -> tuple[slice, slice, slice]:
    """The slices, rows and columns of a sample: consecutive slices from the middle, cut to a band if they are large."""
    depth = min(slices, max(least_slices, _SAMPLE_SAMPLES // (samples * rows * columns)))
    width = min(columns, _SAMPLE_SAMPLES // (depth * samples))
    height = min(rows, _SAMPLE_SAMPLES // (depth * samples * width))
    first, top = (slices - depth) // 2, (rows - height) // 2
    return slice(first, first + depth), slice(top, top + height), slice(0, width)


def sample_of(volume: Block, layout: Layout) -> tuple[Block, Layout]:
    """A small volume is its own sample."""
    if volume.size <= _SAMPLE_SAMPLES:
        return volume, layout
    slices, rows, columns = middle_of(*layout.shape, least_slices=_LEAST_SLICES)
    sample = np.ascontiguousarray(volume[slices, :, rows, columns])
    ends = np.unique(np.clip(np.cumsum((0, *layout.runs)) - slices.start, 0, len(sample)))
    runs = tuple(np.diff(ends).tolist())
    return sample, dataclasses.replace(layout, runs=runs, rows=sample.shape[2], columns=sample.shape[3])


def estimate(size: int, sample_values: int, whole_values: int) -> int:
    """A model counts in proportion too: a whole volume needs more reference images than its sample, or looser ones."""
    return round(size * whole_values / sample_values)
