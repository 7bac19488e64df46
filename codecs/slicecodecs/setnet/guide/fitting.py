"""Fits the guide's filter, and then a network to what the filter leaves."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import LEVELS, Alphabet
from slicecodecs.setnet.fit.choice import group_slices_for
from slicecodecs.setnet.fit.plans import plan_for
from slicecodecs.setnet.fit.predictor import fit_linear_stage, trained
from slicecodecs.setnet.fit.survey import survey
from slicecodecs.setnet.guide.applying import GroupGuide, TileFilter
from slicecodecs.setnet.guide.filter import (
    DETAIL_BITS,
    DETAIL_OFFSETS,
    LOCAL_OFFSETS,
    MOST_RADIUS,
    GuideFilter,
    levels_of,
    offsets_in,
    place_terms,
    rings,
)
from slicecodecs.setnet.guide.patches import (
    Floats,
    Places,
    bits_for,
    earlier_neighbours,
    inside,
    ring_sum,
    robust_fit,
    shifted,
    weights_for,
)
from slicecodecs.setnet.model import Model
from slicecodecs.setnet.network.predictor import Predictor

_PATCHES = {"fast": 150, "default": 1000, "max": 2000}
_SMALL_RADIUS, _RADIUS, _DEGREE = 3, 5, 4
_ROUNDS, _LOCAL_RIDGE = 3, 1e-4
_FEWEST_FOR_ALL = 1 << 18  # pixels; fewer pay only for a small round filter
_LEAST_GAIN = 0.01  # bits a pixel, for which a further part of the filter is worth its time
_TAP_SAMPLES = 1 << 21
_FAR_PADDING = 256  # levels below the rest of the guide


def fit_guided(volume: Block, guide: NDArray[Any], layout: Layout, effort: str) -> tuple[GuideFilter, Model]:
    alphabet, group_slices = survey(volume, layout), group_slices_for(layout)
    given, boxes = _fit_filter(volume, guide, layout, alphabet, group_slices, effort), list(layout.boxes(group_slices))

    def guide_for(box: Box) -> GroupGuide:
        return GroupGuide(
            TileFilter(given, box, layout), lambda n: guide[box.slices[n]][box.index[2:]], len(box.slices)
        )

    # The taps work on what the filter leaves. A few whole groups of that are enough to fit them to.
    alike = [box for box in boxes if layout.block_shape(box) == max(map(layout.block_shape, boxes))]
    alike = [box for box in alike if box.index[2:] == alike[0].index[2:]]
    chosen = alike[len(alike) // 2 :][: max(1, _TAP_SAMPLES // volume[alike[0].index].size)]
    left = np.concatenate([_left_by(guide_for(box), alphabet.ranks[volume[box.index]]) for box in chosen])
    own = Layout((group_slices,) * len(chosen), 1, left.shape[2], left.shape[3], peak=LEVELS - 2, max_error=0)
    padding = None if alphabet.padding is None else alphabet.padding[chosen[0].index[2:]]
    plan = plan_for(effort, layout)
    plan = dataclasses.replace(plan, shape=dataclasses.replace(plan.shape, is_guided=True))
    plan, taps = fit_linear_stage(left, own, Alphabet(np.ones(LEVELS - 1, np.bool_), 0, 0, padding), group_slices, plan)
    untrained = Predictor(max(0, alphabet.top_rank - 32767), plan.shape, taps, [])
    return given, Model(
        group_slices, alphabet, trained(untrained, volume, layout, alphabet, group_slices, plan, guide_for)
    )


def _left_by(guide: GroupGuide, ranks: Block) -> Block:
    differences = [(each.astype(np.int32) << guide.fine_bits) - guide.origins(n) for n, each in enumerate(ranks)]
    return (np.stack(differences).clip(-32767, 32767) + 32767).astype(np.uint16)


def range_of(guide: NDArray[Any]) -> tuple[int, int]:
    """Padding that lies far below the image is raised to its floor, or the filter would ring along its edge."""
    low, high, middle = int(guide.min()), int(guide.max()), guide[len(guide) // 2]
    floor = int(middle[middle > low].min(initial=high))
    return floor if floor - low > _FAR_PADDING else low, high


def _fit_filter(
    volume: Block, guide: NDArray[Any], layout: Layout, alphabet: Alphabet, group_slices: int, effort: str
) -> GuideFilter:
    places, (low, high) = Places.draw(guide.shape, min(_PATCHES[effort], 8 + volume.size // 128)), range_of(guide)
    groups = {box.slices for box in layout.boxes(group_slices)}
    first, last = np.array(sorted((each[0], each[-1]) for each in groups for _ in each))[places.slices].T
    near = (places.cut_from(guide, MOST_RADIUS, (places.slices + step).clip(first, last)) for step in (0, -1, 1))
    own, before, after = (levels_of(each, low, high).astype(np.float32) for each in near)
    wanted, centre = alphabet.ranks[places.cut_from(volume[:, 0])].astype(np.float32), shifted(own, 0, 0)
    is_known = wanted > 0  # The lowest rank may stand for any below it.
    if alphabet.padding is not None:
        is_known &= ~places.cut_from(alphabet.padding[None], slices=places.slices * 0)

    is_large, terms = (
        volume.size >= _FEWEST_FOR_ALL,
        place_terms(_DEGREE, places.tops + 8, places.lefts + 8, guide.shape[1:]),
    )
    radius = _RADIUS if is_large else _SMALL_RADIUS
    parts = {"round": [np.ones_like(centre), centre, *(ring_sum(own, ring, centre) for ring in rings(radius)[1:])]}
    if is_large:
        if group_slices > 1:
            parts["beside"] = [ring_sum(before + after, ring, centre + centre) for ring in rings(_RADIUS)]
        parts["local"] = [shifted(own, y, x) + shifted(own, -y, -x) - centre - centre for y, x in LOCAL_OFFSETS]
        parts["wide"] = [ring_sum(own, ring, centre) for ring in rings(MOST_RADIUS)[len(rings(_RADIUS)) :]]
    taps = _fit_parts(parts, terms / 4096, wanted, inside(is_known) & earlier_neighbours(is_known).all(axis=1))

    none, radius = np.zeros(0), MOST_RADIUS if "wide" in taps else radius
    round_taps, beside = np.concatenate([taps["round"][1:], taps.get("wide", none)]), taps.get("beside", none)
    local = taps.get("local", none).reshape(len(LOCAL_OFFSETS), terms.shape[1] if "local" in taps else 0)
    sizes = np.array([len(offsets_in(ring)) for ring in rings(radius)])
    centre_tap = round_taps[0] - round_taps[1:] @ sizes[1:] - 2 * beside @ sizes[: len(beside)]
    placed = terms[:, : local.shape[1]] @ local.T / 4096
    largest = max(
        abs(centre_tap), *abs(round_taps), *abs(beside), abs(placed).max(), 2 * abs(placed.sum(1)).max(), 1e-3
    )
    fine_bits = min(2, max(0, 15 - alphabet.top_rank.bit_length()))
    weight_bits = int(np.clip(np.log2(32767 / largest) - 0.5, fine_bits, min(20, 29 - alphabet.top_rank.bit_length())))

    west = inside(centre, 0, -1)
    detail = robust_fit(earlier_neighbours(centre)[:, 1:] - west[:, None], inside(centre) - west)[0]
    return GuideFilter(
        low=low,
        high=high,
        fine_bits=fine_bits,
        weight_bits=weight_bits,
        bias=int(_rounded(taps["round"][0], fine_bits)),
        radius=radius,
        own=_rounded(round_taps, weight_bits),
        beside_radius=_RADIUS if len(beside) else -1,
        beside=_rounded(beside, weight_bits),
        degree=_DEGREE if local.size else -1,
        local=_rounded(local, weight_bits),
        detail=_rounded(np.array([1 - detail.sum(), *detail]), DETAIL_BITS),
    )


def _rounded(taps: Floats, bits: int) -> NDArray[np.int64]:
    return np.rint(taps * 2.0**bits).clip(-(1 << 20), 1 << 20).astype(np.int64)


def _fit_parts(
    parts: dict[str, list[Floats]], terms: Floats, wanted: Floats, usable: NDArray[np.bool_]
) -> dict[str, Floats]:
    """The taps of the first part, and of each other one that pays. The local part's are for each of the terms.

    The walk predicts what the filter leaves from its neighbours. So the filter is fitted to what that would miss.
    """
    stacks = {name: np.stack(part, -1) for name, part in parts.items()}
    if usable.sum() < 8 * len(parts["round"]):
        return {"round": np.zeros(len(parts["round"]))}
    patches = np.repeat(np.arange(len(wanted)), len(usable) // len(wanted))[usable]
    taps, misses = robust_fit(inside(stacks["round"])[usable], inside(wanted)[usable], patches)
    for _ in range(2):
        left = wanted - stacks["round"] @ taps.astype(np.float32)
        whitening = robust_fit(earlier_neighbours(left)[usable], inside(left)[usable], patches, misses)[0]
        whitening *= min(1, 0.98 / max(whitening.sum(), 0.5))  # so that the bias and the gain still count
        table, target = (_whitened(each, whitening)[usable] for each in (stacks["round"], wanted))
        taps, misses = robust_fit(table, target, patches, misses)

    whitened, found = {name: _whitened(stack, whitening) for name, stack in stacks.items()}, {"round": taps}
    for name in list(parts)[1:]:
        count = len(parts[name]) * (terms.shape[1] if name == "local" else 1)
        if 100 * count < len(target):
            tables = {each: whitened[each] for each in (*found, name)}
            tried, missed = _fit_jointly(tables, terms, _whitened(wanted, whitening), usable, misses)
            if bits_for(misses) - bits_for(missed) > _LEAST_GAIN + 2 * count / len(target):
                found, misses = tried, missed
    return found


def _fit_jointly(
    tables: dict[str, Floats], terms: Floats, wanted: Floats, usable: NDArray[np.bool_], misses: Floats
) -> tuple[dict[str, Floats], Floats]:
    """As `robust_fit`. Within a patch the terms are constant, so each patch's small Gram matrix is enough."""
    names = sorted(tables, key=lambda name: name == "local")
    table = np.column_stack([wanted, *(tables[name] for name in names)]).astype(np.float64)
    table = table.reshape(len(terms), -1, table.shape[1])
    fixed = table.shape[2] - len(LOCAL_OFFSETS) * ("local" in tables)
    patches, weights = np.flatnonzero(usable) // table.shape[1], np.zeros(usable.shape)
    for _ in range(_ROUNDS):
        weights[usable] = weights_for(misses, patches)
        weighed = table * weights.reshape(len(terms), -1, 1)
        each = weighed.transpose(0, 2, 1) @ weighed
        mixed = np.tensordot(each[:, :fixed, fixed:], terms, (0, 0)).reshape(fixed, -1)
        local = np.tensordot(each[:, fixed:, None, fixed:] * terms[:, None, :, None], terms, (0, 0))
        gram = np.block([[each[:, :fixed, :fixed].sum(0), mixed], [mixed.T, local.reshape(2 * mixed.shape[1:])]])
        ridge = 1e-3 + gram.diagonal() * np.where(np.arange(len(gram)) < fixed, 1e-12, _LOCAL_RIDGE)
        taps = np.linalg.solve((gram + np.diag(ridge))[1:, 1:], gram[0, 1:])
        placed = terms @ taps[fixed - 1 :].reshape(-1, terms.shape[1]).T
        all_taps = np.column_stack([np.tile([1, *-taps[: fixed - 1]], (len(terms), 1)), -placed])
        misses = (table @ all_taps[:, :, None]).ravel()[usable]
    ends = np.cumsum([tables[name].shape[1] for name in names[:-1]])
    return dict(zip(names, np.split(taps, ends), strict=True)), misses


def _whitened(patches: Floats, whitening: Floats) -> Floats:
    result = inside(patches).copy()
    for offset, tap in zip(DETAIL_OFFSETS, whitening.astype(np.float32), strict=True):
        result -= tap * inside(patches, *offset)
    return result
