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


def sample_of(volume: Block, layout: Layout) -> tuple[Block, Layout]:
    """Consecutive slices from the middle, cut to a band of rows if they are large. A small volume is its own."""
    if volume.size <= _SAMPLE_SAMPLES:
        return volume, layout
    slices = min(layout.slices, max(_LEAST_SLICES, _SAMPLE_SAMPLES // volume[0].size))
    columns = min(layout.columns, _SAMPLE_SAMPLES // (slices * layout.samples))
    rows = min(layout.rows, _SAMPLE_SAMPLES // (slices * layout.samples * columns))
    first, top = (layout.slices - slices) // 2, (layout.rows - rows) // 2
    ends = np.unique(np.clip(np.cumsum((0, *layout.runs)) - first, 0, slices))
    sample = np.ascontiguousarray(volume[first : first + slices, :, top : top + rows, :columns])
    return sample, dataclasses.replace(layout, runs=tuple(np.diff(ends).tolist()), rows=rows, columns=columns)


def estimate(size: int, model_size: int, sample: Layout, whole: Layout) -> int:
    """Groups grow with the volume. A model does not, beyond growing with the slice when it holds images."""
    area = whole.rows * whole.columns / (sample.rows * sample.columns)
    return round(area * (model_size + (size - model_size) * whole.slices / sample.slices))
