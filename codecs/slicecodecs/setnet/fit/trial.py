"""Chooses between the two modes, by a trial where the look of the set leaves it in doubt."""

import dataclasses
import math

import numpy as np

from slicecodecs.codec import Block
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.fit.blas import one_blas_thread
from slicecodecs.setnet.fit.plans import plan_for
from slicecodecs.setnet.fit.predictor import fit_predictor
from slicecodecs.setnet.fit.survey import planes_have_own_combs, survey, survey_for_patterns
from slicecodecs.setnet.model import MOST_SLICES, Model
from slicecodecs.setnet.modes import coder_for
from slicecodecs.setnet.plane_lists import to_places

_MOST_GROUP_SAMPLES = 1 << 22  # bounds the memory of each thread, and the wait for one frame
_FEWEST_FOR_NETWORK = 8192  # samples; fewer cannot pay for its weights
_MOST_SCREEN_LEVELS = 1024
_TRIAL_SAMPLES = 1 << 20
_SURELY_PATTERNS, _MOST_LABELS = 0.95, 32  # a share of repeats, and a number of levels
# The pattern mode is many times slower. For each effort: the share of repeats at which it gets a trial, and the most
# that it may take of the network's size in a set small enough for time not to matter, and in a larger one.
_TERMS = {"fast": (0.85, 0.9, 0.6), "default": (0.4, 0.98, 0.85), "max": (0.15, 1.0, 0.98)}


def choose_model(volume: Block, layout: Layout, effort: str) -> Model:
    tile_samples = math.prod(layout.tile) * layout.samples
    group_slices = min(MOST_SLICES, max(layout.runs), _MOST_GROUP_SAMPLES // tile_samples)
    if not planes_have_own_combs(volume, layout):
        return _choose_mode(volume, layout, group_slices, effort)
    places = np.empty_like(volume)
    for box in layout.boxes(group_slices):
        places[box.index] = to_places(volume[box.index], layout.peak)[0]
    return dataclasses.replace(_choose_mode(places, layout, group_slices, effort), plane_lists=True)


def _choose_mode(volume: Block, layout: Layout, group_slices: int, effort: str) -> Model:
    least_repeats, small_margin, large_margin = _TERMS[effort]
    margin = small_margin if volume.size <= _TRIAL_SAMPLES else large_margin
    repeats, labels = _repeats(volume)
    if volume.size < _FEWEST_FOR_NETWORK or (labels and repeats > _SURELY_PATTERNS):
        return Model(group_slices, survey_for_patterns(volume, layout), None)

    with one_blas_thread():
        alphabet = survey(volume, layout)
        predictor = fit_predictor(volume, layout, alphabet, group_slices, plan_for(effort, layout))
    network = Model(group_slices, alphabet, predictor)
    if alphabet.top_rank > _MOST_SCREEN_LEVELS:  # Deep images repeat by chance, and in their padding.
        padded = 0 if alphabet.padding is None else alphabet.padding.mean()
        repeats = 2 * (repeats - padded) / (1 - padded) - 1
    if repeats < least_repeats:
        return network
    patterns = Model(group_slices, survey_for_patterns(volume, layout), None)
    boxes = _trial_boxes(layout, group_slices)
    smaller = _size(patterns, volume, layout, boxes) < margin * _size(network, volume, layout, boxes)
    return patterns if smaller else network


def _repeats(volume: Block) -> tuple[float, bool]:
    """In a sample of rows: the share of pixels that equal the one beside or above, and whether levels are few."""
    rows = volume.reshape(-1, volume.shape[3])
    picks = np.arange(0, len(rows), rows.size >> 18 | 1)
    here, above = rows[picks], rows[picks - 1]
    repeats = here == above
    repeats[:, 1:] |= here[:, 1:] == here[:, :-1]
    return float(repeats.mean()), len(np.flatnonzero(np.bincount(here.ravel()))) <= _MOST_LABELS


def _trial_boxes(layout: Layout, group_slices: int) -> list[Box]:
    """Up to three groups spread over the set, cut down to their first slices."""
    boxes, tile_samples = list(layout.boxes(group_slices)), math.prod(layout.tile) * layout.samples
    count = max(1, min(3, len(boxes), _TRIAL_SAMPLES // (tile_samples * group_slices)))
    chosen = (boxes[len(boxes) * (2 * number + 1) // (2 * count)] for number in range(count))
    return [dataclasses.replace(box, slices=box.slices[: max(2, _TRIAL_SAMPLES // tile_samples)]) for box in chosen]


def _size(model: Model, volume: Block, layout: Layout, boxes: list[Box]) -> float:
    """Of the whole set, as far as these boxes tell."""
    coder, blocks = coder_for(model, layout), [np.ascontiguousarray(volume[box.index]) for box in boxes]
    coded = sum(len(coder.encode(block, box)) for block, box in zip(blocks, boxes, strict=True))
    return len(model.to_bytes()) + coded * volume.size / sum(block.size for block in blocks)
