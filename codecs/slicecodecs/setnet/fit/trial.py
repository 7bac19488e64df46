"""Estimates what a model would make of a whole set, by coding a little of it."""

import dataclasses
import math

import numpy as np

from slicecodecs.codec import Block, GroupCoder
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.model import Model
from slicecodecs.setnet.modes import coder_for

TRIAL_SAMPLES = 1 << 20
_MOST_GROUPS = 8


def estimated_size(model: Model, volume: Block, layout: Layout) -> float:
    coder, boxes = coder_for(model, layout), list(layout.boxes(model.group_slices))
    slices = max(2, TRIAL_SAMPLES // (math.prod(layout.tile) * layout.samples))
    full = [box for box in boxes if len(box.slices) == model.group_slices]
    count = max(1, min(_MOST_GROUPS, len(full), slices // model.group_slices))
    chosen = [full[len(full) * (2 * number + 1) // (2 * count)] for number in range(count)]
    coded = sum(_group_size(coder, volume, box, slices) for box in chosen)
    return len(model.to_bytes()) + coded * volume.size / sum(volume[box.index].size for box in chosen)


def _group_size(coder: GroupCoder, volume: Block, box: Box, slices: int) -> float:
    """From its first slices. The very first has no reference, so it tells little about the rest."""

    def size(count: int) -> int:
        start = dataclasses.replace(box, slices=box.slices[:count])
        return len(coder.encode(np.ascontiguousarray(volume[start.index]), start))

    if len(box.slices) <= slices + 1:
        return size(len(box.slices))
    first = size(1)
    return first + (size(slices) - first) * (len(box.slices) - 1) / (slices - 1)
