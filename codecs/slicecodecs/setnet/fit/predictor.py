"""Fits the network mode's predictor: the taps first, then the network on what they leave."""

import dataclasses
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.fit.plans import Plan
from slicecodecs.setnet.fit.taps import Patches, bits_saved, fit_taps
from slicecodecs.setnet.fit.training import Trainer
from slicecodecs.setnet.lanes import LANES
from slicecodecs.setnet.neighbours import MOST_TAPS, Role, roles_in_group
from slicecodecs.setnet.network.groups import NetworkCoder
from slicecodecs.setnet.network.predictor import Predictor
from slicecodecs.setnet.network.walk import SAMPLE_TAIL

_LEAST_BAND_ROWS = 128
_TRIAL_PATCHES = 8000
_BITS_IN_CELL = 32  # of the model, for its two taps in two roles


def fit_predictor(volume: Block, layout: Layout, alphabet: Alphabet, group_slices: int, plan: Plan) -> Predictor:
    plan = _widened(plan, volume, alphabet)
    taps = _taps(volume, layout, alphabet, group_slices, plan)
    blank = [np.zeros((inputs + 1, outputs), np.int16) for inputs, outputs in plan.shape.widths.layers()]
    predictor = Predictor(_origin(volume, alphabet), plan.shape, taps, blank)
    coder, trainer = NetworkCoder(alphabet, predictor, layout), Trainer(plan, alphabet.max_error)
    boxes, coded = list(layout.boxes(group_slices)), 1 if alphabet.padding is None else 1 - alphabet.padding.mean()
    samples = np.empty((plan.samples + plan.samples // 8 + 1, plan.shape.widths.inputs // 2 + SAMPLE_TAIL), np.int32)
    for turn in range(plan.rounds):
        bands, count = _bands(boxes, -(-volume.size // plan.walked), turn), 0
        every = math.ceil(coded * sum(math.prod(layout.block_shape(band)) for band in bands) / plan.samples)
        every |= 1  # so that odd and even columns both come up
        for band in bands:
            block = np.ascontiguousarray(volume[band.index])
            count += coder.sample(block, band, every, turn * every // plan.rounds, samples[count:-1])
        trainer.learn(samples[: count + 1], (turn + 1) / plan.rounds)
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


def _bands(boxes: list[Box], parts: int, turn: int) -> list[Box]:
    """About one part in so many of the set: a different band of rows from each group, or else some whole groups."""
    bands = []
    for box in boxes:
        count = max(1, min(parts, len(box.rows) // _LEAST_BAND_ROWS))
        cuts = [len(box.rows) * cut // count // LANES * LANES for cut in range(count)] + [len(box.rows)]
        bands.append([dataclasses.replace(box, rows=box.rows[top:bottom]) for top, bottom in itertools.pairwise(cuts)])
    stride = min(len(boxes), max(1, parts // len(bands[0])))
    return [choices[(number + turn) % len(choices)] for number, choices in enumerate(bands[turn % stride :: stride])]
