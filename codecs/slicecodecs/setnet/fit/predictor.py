"""Fits the network mode's predictor: the taps first, then the network on what they leave."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.fit.plans import Plan
from slicecodecs.setnet.fit.sampling import draw_samples
from slicecodecs.setnet.fit.taps import Patches, bits_saved, fit_taps
from slicecodecs.setnet.fit.training import Trainer
from slicecodecs.setnet.neighbours import MOST_TAPS, Role, roles_in_group
from slicecodecs.setnet.network.groups import Guide, NetworkCoder
from slicecodecs.setnet.network.predictor import Predictor

_TRIAL_PATCHES = 8000
_BITS_IN_CELL = 32  # of the model, for its two taps in two roles


def fit_predictor(volume: Block, layout: Layout, alphabet: Alphabet, group_slices: int, plan: Plan) -> Predictor:
    plan, taps = fit_linear_stage(volume, layout, alphabet, group_slices, plan)
    untrained = Predictor(_origin(volume, alphabet), plan.shape, taps, [])
    return trained(untrained, volume, layout, alphabet, group_slices, plan)


def fit_linear_stage(
    volume: Block, layout: Layout, alphabet: Alphabet, group_slices: int, plan: Plan
) -> tuple[Plan, dict[Role, NDArray[np.int16]]]:
    """With the plan, whose shape may have more taps now."""
    plan = _widened(plan, volume, alphabet)
    return plan, _taps(volume, layout, alphabet, group_slices, plan)


def trained(
    predictor: Predictor,
    volume: Block,
    layout: Layout,
    alphabet: Alphabet,
    group_slices: int,
    plan: Plan,
    guide_for: Callable[[Box], Guide] | None = None,
) -> Predictor:
    blank = [np.zeros((inputs + 1, outputs), np.int16) for inputs, outputs in plan.shape.widths.layers()]
    coder = NetworkCoder(alphabet, dataclasses.replace(predictor, layers=blank), layout)
    boxes, trainer = list(layout.boxes(group_slices)), Trainer(plan, alphabet.max_error)
    for turn in range(plan.rounds):
        trainer.learn(draw_samples(coder, volume, alphabet, boxes, plan, turn, guide_for), (turn + 1) / plan.rounds)
    return dataclasses.replace(predictor, layers=trainer.layers(volume.size))


def _widened(plan: Plan, volume: Block, alphabet: Alphabet) -> Plan:
    """With more taps where they earn their time and their bytes, as in images that were smoothed or enlarged."""
    reach, planes = plan.shape.taps, np.arange(len(volume) * volume.shape[1])
    patches = Patches.draw(volume, alphabet, planes, Role(0, ()), MOST_TAPS, min(_TRIAL_PATCHES, plan.patches))
    if len(patches.targets) < 8 * patches.neighbours.shape[1]:
        return plan
    saved = bits_saved(patches)[reach.own - 1 :]
    more = np.argmax(saved - np.arange(len(saved)) * (plan.cell_price + _BITS_IN_CELL / volume.size))
    shape = dataclasses.replace(plan.shape, taps=reach._replace(own=reach.own + int(more)))
    return dataclasses.replace(plan, shape=shape)


def _taps(
    volume: Block, layout: Layout, alphabet: Alphabet, group_slices: int, plan: Plan
) -> dict[Role, NDArray[np.int16]]:
    """The roles of one sample differ only in lacking the later references, so one set of patches serves them all."""
    roles, reach = roles_in_group(group_slices, layout.samples, plan.shape.depth), plan.shape.taps
    taps: dict[Role, NDArray[np.int16]] = {}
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
