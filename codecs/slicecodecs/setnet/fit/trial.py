"""Estimates what a model would make of a whole set, by coding a little of it."""

import dataclasses
import math

import numpy as np

from slicecodecs.codec import Block
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.model import Model
from slicecodecs.setnet.modes import coder_for

TRIAL_SAMPLES = 1 << 20


def estimated_size(model: Model, volume: Block, layout: Layout) -> float:
    boxes = _trial_boxes(layout, model.group_slices)
    coder, blocks = coder_for(model, layout), [np.ascontiguousarray(volume[box.index]) for box in boxes]
    coded = sum(len(coder.encode(block, box)) for block, box in zip(blocks, boxes, strict=True))
    return len(model.to_bytes()) + coded * volume.size / sum(block.size for block in blocks)


def _trial_boxes(layout: Layout, group_slices: int) -> list[Box]:
    """Groups spread over the set, or one that is cut down to its first slices."""
    boxes, tile_samples = list(layout.boxes(group_slices)), math.prod(layout.tile) * layout.samples
    count = max(1, min(8, len(boxes), TRIAL_SAMPLES // (tile_samples * group_slices)))
    chosen = (boxes[len(boxes) * (2 * number + 1) // (2 * count)] for number in range(count))
    return [dataclasses.replace(box, slices=box.slices[: max(2, TRIAL_SAMPLES // tile_samples)]) for box in chosen]
