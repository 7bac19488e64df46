"""Fits a whole model, a part at a time."""

import dataclasses
import itertools

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.fit.blas import one_blas_thread
from slicecodecs.setnet.fit.plans import Plan, plan_for
from slicecodecs.setnet.fit.survey import survey
from slicecodecs.setnet.fit.taps import Patches, fit_taps
from slicecodecs.setnet.fit.training import train
from slicecodecs.setnet.groups import GroupCoder
from slicecodecs.setnet.model import MOST_SLICES, Model
from slicecodecs.setnet.neighbours import Role, roles_in_group
from slicecodecs.setnet.network import WEIGHT_BITS
from slicecodecs.setnet.walk import SAMPLE_TAIL

_MOST_GROUP_SAMPLES = 1 << 22  # bounds the memory of each thread, and the wait for one frame
_MOST_SAMPLES = 800_000


def fit_model(volume: Block, layout: Layout, effort: str) -> Model:
    with one_blas_thread():
        alphabet = survey(volume, layout)
        plan = plan_for(effort, volume.size)
        tile_samples = layout.tile[0] * layout.tile[1] * layout.samples
        group_slices = min(MOST_SLICES, max(layout.runs), _MOST_GROUP_SAMPLES // tile_samples)
        taps = {}
        for role in roles_in_group(group_slices, layout.samples):
            planes = _planes_in_role(role, layout, group_slices)
            taps[role], _ = fit_taps(Patches.draw(volume, alphabet, planes, role, plan.shape.taps, plan.patches), 0)
        blank = [np.zeros((inputs + 1, outputs), np.int16) for inputs, outputs in itertools.pairwise(plan.shape.widths)]
        model = Model(group_slices, alphabet, _origin(volume, alphabet), plan.shape, plan.rate, taps, blank)
        layers = train(_samples(volume, layout, model, plan), plan.shape.widths, plan.visits, alphabet.max_error)
        shift = plan.weight_shift
        whole = [
            np.rint(np.nan_to_num(layer).clip(-31, 31) * (1 << WEIGHT_BITS - shift)).astype(np.int16) << shift
            for layer in layers
        ]
        return dataclasses.replace(model, layers=whole)


def _planes_in_role(role: Role, layout: Layout, group_slices: int) -> NDArray[np.int64]:
    places = [place % (group_slices * layout.samples) for run in layout.runs for place in range(run * layout.samples)]
    return np.flatnonzero([Role.of(place, layout.samples) == role for place in places])


def _origin(volume: Block, alphabet: Alphabet) -> int:
    """The usual rank at the top of the image, as far as the history's int16 allows."""
    if alphabet.padding is None:
        rim = volume[:, :, 0]
    else:
        columns = np.flatnonzero(~alphabet.padding.all(0))
        rim = volume[:, :, alphabet.padding.argmin(0)[columns], columns]
    return int(np.clip(np.median(alphabet.ranks[rim]), alphabet.top_rank - 32767, 32768))


def _samples(volume: Block, layout: Layout, model: Model, plan: Plan) -> NDArray[np.int32]:
    wanted = max(1, min(plan.visits, _MOST_SAMPLES))
    boxes = list(layout.boxes(model.group_slices))
    boxes = boxes[:: max(1, volume.size // (1 << 24))]
    walked = sum(np.prod(layout.block_shape(box)) for box in boxes)
    every = int(-(-walked // wanted)) | 1
    samples = np.empty((wanted + wanted // 8, plan.shape.widths[0] // 2 + SAMPLE_TAIL), np.int32)
    coder, count = GroupCoder(model, layout), 0
    for box in boxes:
        count += coder.sample(np.ascontiguousarray(volume[box.index]), box, every, samples[count:])
    return samples[:count]
