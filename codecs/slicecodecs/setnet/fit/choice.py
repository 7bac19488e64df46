"""Chooses a set's groups, and whether a stage goes before its mode."""

import dataclasses
import math

import numpy as np

from slicecodecs.blas import one_blas_thread
from slicecodecs.codec import Block
from slicecodecs.layout import Layout
from slicecodecs.levels import MOST_PEAK
from slicecodecs.setnet.fit.colours import find_palette
from slicecodecs.setnet.fit.mode import choose_mode, fit_network
from slicecodecs.setnet.fit.repeats import centroids_of, find_repeats
from slicecodecs.setnet.fit.survey import planes_have_own_combs
from slicecodecs.setnet.fit.trial import estimated_size
from slicecodecs.setnet.model import MOST_SLICES, Centroids, Model, centroids_layout, staged_layout
from slicecodecs.setnet.modes import coder_for
from slicecodecs.setnet.palette import to_numbers
from slicecodecs.setnet.plane_lists import to_places

_MOST_GROUP_SAMPLES = 1 << 22  # bounds the memory of each thread, and the wait for one frame
_MOST_TO_COPY = 1 << 27  # samples; to fit a palette or centroids takes a second copy of the set
_FEWEST_TO_SHARE = 1 << 21  # samples; fewer are decoded too soon to be worth a group more


def choose_model(volume: Block, layout: Layout, effort: str) -> Model:
    with one_blas_thread():
        if planes_have_own_combs(volume, layout):
            return _with_plane_lists(volume, layout, effort)
        plain = choose_mode(volume, layout, group_slices_for(layout), effort)
        if volume.size > _MOST_TO_COPY:
            return plain
        staged = _with_palette(volume, layout, effort) or _with_centroids(volume, layout, effort)
    return min(plain, staged, key=lambda model: estimated_size(model, volume, layout)) if staged else plain


def group_slices_for(layout: Layout) -> int:
    """As many as may be, but in an even number of like groups where that can be, so that two cores end together."""
    longest, most = max(layout.runs), min(MOST_SLICES, _MOST_GROUP_SAMPLES // (math.prod(layout.tile) * layout.samples))
    groups = -(-longest // most)
    if len(layout.runs) > 1 or groups == 1 or math.prod(layout.shape) < _FEWEST_TO_SHARE:
        return min(longest, most)
    return -(-longest // (groups + groups % 2))


def _with_plane_lists(volume: Block, layout: Layout, effort: str) -> Model:
    places = np.empty_like(volume)
    for box in layout.boxes(1):
        places[box.index] = to_places(volume[box.index], layout.peak)[0]
    return dataclasses.replace(choose_mode(places, layout, group_slices_for(layout), effort), plane_lists=True)


def _with_palette(volume: Block, layout: Layout, effort: str) -> Model | None:
    if (palette := find_palette(volume, layout)) is None:
        return None
    staged = staged_layout(layout, palette=palette)
    return dataclasses.replace(
        choose_mode(to_numbers(volume, palette), staged, group_slices_for(layout), effort), palette=palette
    )


def _with_centroids(volume: Block, layout: Layout, effort: str) -> Model | None:
    if (labels := find_repeats(volume, layout)) is None:
        return None
    images = centroids_of(volume, labels)
    each = (image.astype(np.int32) - images[label] for image, label in zip(volume, labels, strict=True))
    extremes = np.array([(difference.min(), difference.max()) for difference in each])
    lift = -int(extremes.min())
    span = int(extremes.max()) + lift
    if span > MOST_PEAK:
        return None
    own = centroids_layout(layout, len(images))
    model = fit_network(images, own, group_slices_for(own), effort)
    coder = coder_for(model, own)
    groups = [coder.encode(np.ascontiguousarray(images[box.index]), box) for box in own.boxes(model.group_slices)]
    centroids, differences = Centroids(labels, lift, span, model, groups), (np.uint16(lift) - images)[labels]
    differences += volume
    of_differences = fit_network(differences, staged_layout(layout, centroids), group_slices_for(layout), effort)
    return dataclasses.replace(of_differences, centroids=centroids)
