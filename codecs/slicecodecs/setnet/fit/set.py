"""Fits a whole model, a part at a time."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.fit.blas import one_blas_thread
from slicecodecs.setnet.fit.plans import Plan, plan_for
from slicecodecs.setnet.fit.survey import survey
from slicecodecs.setnet.fit.taps import Patches, fit_taps
from slicecodecs.setnet.fit.training import Trainer
from slicecodecs.setnet.groups import GroupCoder
from slicecodecs.setnet.lanes import LANES
from slicecodecs.setnet.model import MOST_SLICES, Model
from slicecodecs.setnet.neighbours import Role, roles_in_group
from slicecodecs.setnet.walk import SAMPLE_TAIL

_MOST_GROUP_SAMPLES = 1 << 22  # bounds the memory of each thread, and the wait for one frame
_LEAST_BAND_ROWS = 128


def fit_model(volume: Block, layout: Layout, effort: str) -> Model:
    with one_blas_thread():
        alphabet = survey(volume, layout)
        plan = plan_for(effort, volume.size, layout)
        tile_samples = layout.tile[0] * layout.tile[1] * layout.samples
        group_slices = min(MOST_SLICES, max(layout.runs), _MOST_GROUP_SAMPLES // tile_samples)
        taps = _taps(volume, layout, alphabet, group_slices, plan)
        widths = plan.shape.widths
        blank = [np.zeros((inputs + 1, outputs), np.int16) for inputs, outputs in widths.layers()]
        model = Model(group_slices, alphabet, _origin(volume, alphabet), plan.shape, taps, blank)
        trainer = Trainer(plan, alphabet.max_error)
        for number, samples in enumerate(_rounds_of_samples(volume, layout, model, plan), 1):
            trainer.learn(samples, number / plan.rounds)
        return dataclasses.replace(model, layers=trainer.layers(volume.size))


def _taps(
    volume: Block, layout: Layout, alphabet: Alphabet, group_slices: int, plan: Plan
) -> dict[Role, NDArray[np.int16]]:
    """The roles of one sample differ only in lacking the later references, so one set of patches serves them all."""
    roles, reach, taps = roles_in_group(group_slices, layout.samples, plan.shape.depth), plan.shape.taps, {}
    for sample in range(layout.samples):
        kin = [role for role in roles if role.sample == sample]
        planes = _planes_in_role(kin[-1], layout, group_slices, plan.shape.depth)
        patches = Patches.draw(volume, alphabet, planes, kin[-1], reach, plan.patches)
        counts = [2 * len(reach.cells(len(role.distances))) for role in kin]
        taps.update(zip(kin, fit_taps(patches, counts, volume.size), strict=True))
    return {role: taps[role] for role in roles}


def _planes_in_role(role: Role, layout: Layout, group_slices: int, depth: int) -> NDArray[np.int64]:
    places = [place % (group_slices * layout.samples) for run in layout.runs for place in range(run * layout.samples)]
    return np.flatnonzero([Role.of(place, layout.samples, depth) == role for place in places])


def _origin(volume: Block, alphabet: Alphabet) -> int:
    """The usual rank at the top of the image, as far as the history's int16 allows."""
    if alphabet.padding is None:
        rim = volume[:, :, 0]
    else:
        columns = np.flatnonzero(~alphabet.padding.all(0))
        rim = volume[:, :, alphabet.padding.argmin(0)[columns], columns]
    return int(np.clip(np.median(alphabet.ranks[rim]), alphabet.top_rank - 32767, 32768))


def _rounds_of_samples(volume: Block, layout: Layout, model: Model, plan: Plan) -> Iterator[NDArray[np.int32]]:
    """Fresh samples for each round, from groups spread over the set, and then a spare row."""
    boxes, coder = list(layout.boxes(model.group_slices)), GroupCoder(model, layout)
    samples = np.empty((plan.samples + plan.samples // 8 + 1, plan.shape.widths.inputs // 2 + SAMPLE_TAIL), np.int32)
    coded = 1 if model.alphabet.padding is None else 1 - model.alphabet.padding.mean()
    for number in range(plan.rounds if plan.visits else 0):
        chosen, count = _bands(boxes, -(-volume.size // plan.walked), number), 0
        every = math.ceil(coded * sum(math.prod(layout.block_shape(box)) for box in chosen) / plan.samples)
        for box in chosen:
            block = np.ascontiguousarray(volume[box.index])
            count += coder.sample(block, box, every, number * every // plan.rounds, samples[count:-1])
        yield samples[: count + 1]


def _bands(boxes: list[Box], parts: int, turn: int) -> list[Box]:
    """About one part in so many of the set: a different band of rows from each group, or whole groups if they are low."""
    bands = []
    for box in boxes:
        count = max(1, min(parts, len(box.rows) // _LEAST_BAND_ROWS))
        cuts = [len(box.rows) * cut // count // LANES * LANES for cut in range(count)] + [len(box.rows)]
        bands.append([dataclasses.replace(box, rows=box.rows[top:bottom]) for top, bottom in itertools.pairwise(cuts)])
    stride = min(len(boxes), max(1, parts // len(bands[0])))
    return [choices[(number + turn) % len(choices)] for number, choices in enumerate(bands[turn % stride :: stride])]
