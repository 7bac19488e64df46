"""Chooses between the two modes, by a trial where the look of the set leaves it in doubt."""

import numpy as np

from slicecodecs.codec import Block
from slicecodecs.layout import Layout
from slicecodecs.setnet.fit.plans import plan_for
from slicecodecs.setnet.fit.predictor import fit_predictor
from slicecodecs.setnet.fit.survey import survey, survey_for_patterns
from slicecodecs.setnet.fit.trial import TRIAL_SAMPLES, estimated_size
from slicecodecs.setnet.model import Model

_FEWEST_FOR_NETWORK = 2048  # samples; fewer cannot pay for its weights
_MOST_ALWAYS_TRIED = 1 << 15  # samples; the pattern mode is quick enough on these, and has no weights to pay for
_MOST_SCREEN_LEVELS = 1024
_SURELY_PATTERNS, _MOST_LABELS = 0.95, 32  # a share of repeats, and a number of levels
# The pattern mode is many times slower. For each effort: the share of repeats at which it gets a trial, and the most
# that it may take of the network's size in a set small enough for time not to matter, and in a larger one.
_TERMS = {"fast": (0.85, 0.9, 0.6), "default": (0.4, 0.98, 0.9), "max": (0.15, 1.0, 0.98)}


def choose_mode(volume: Block, layout: Layout, group_slices: int, effort: str) -> Model:
    least_repeats, small_margin, large_margin = _TERMS[effort]
    margin = small_margin if volume.size <= TRIAL_SAMPLES else large_margin
    repeats, labels = _repeats(volume)
    if volume.size < _FEWEST_FOR_NETWORK or (labels and repeats > _SURELY_PATTERNS):
        return Model(group_slices, survey_for_patterns(volume, layout), None)

    network = fit_network(volume, layout, group_slices, effort)
    alphabet = network.alphabet
    if alphabet.top_rank > _MOST_SCREEN_LEVELS:  # Deep images repeat by chance, and in their padding.
        padded = 0 if alphabet.padding is None else alphabet.padding.mean()
        repeats = 2 * (repeats - padded) / (1 - padded) - 1
    if volume.size <= _MOST_ALWAYS_TRIED:
        margin = 1
    elif repeats < least_repeats:
        return network
    patterns = Model(group_slices, survey_for_patterns(volume, layout), None)
    smaller = estimated_size(patterns, volume, layout) < margin * estimated_size(network, volume, layout)
    return patterns if smaller else network


def fit_network(volume: Block, layout: Layout, group_slices: int, effort: str) -> Model:
    alphabet = survey(volume, layout)
    return Model(
        group_slices, alphabet, fit_predictor(volume, layout, alphabet, group_slices, plan_for(effort, layout))
    )


def _repeats(volume: Block) -> tuple[float, bool]:
    """In a sample of rows: the share of pixels that repeat a neighbour or its slope, and whether levels are few."""
    rows = volume.reshape(-1, volume.shape[3])
    picks = np.arange(0, len(rows), rows.size >> 18 | 1)
    here, above = rows[picks], rows[picks - 1]
    repeats = here == above
    repeats[:, 1:] |= here[:, 1:] == here[:, :-1]
    slopes = np.diff(here, prepend=0) == np.diff(above, prepend=0)
    return float(max(repeats.mean(), slopes.mean())), len(np.flatnonzero(np.bincount(here.ravel()))) <= _MOST_LABELS
