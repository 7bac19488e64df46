"""How large a model, and how much fitting, each effort spends on a set of a given size."""

import dataclasses
import math
from dataclasses import dataclass

from slicecodecs.layout import Layout
from slicecodecs.setnet.neighbours import Reach
from slicecodecs.setnet.network.features import SUMMARY_PAIRS
from slicecodecs.setnet.network.predictor import Shape


@dataclass(frozen=True)
class Plan:
    shape: Shape
    cell_price: float  # bits a pixel that a further cell of taps has to save
    patches: int  # drawn to fit the taps
    visits: int  # samples that training looks at, repeats included
    batch: int
    rate: float
    samples: int  # held at once
    rounds: int  # of drawing samples
    walked: int  # pixels that a round draws from


_LEAST = Shape(Reach(14, 5, 0), 3, Reach(2, 0, 0), Reach(0, 0, 0), 4, 4, 0)
_SMALL = Shape(Reach(15, 8, 0), 5, Reach(4, 1, 0), Reach(2, 0, 0), 8, 4, 0)
_MEDIUM = Shape(Reach(18, 6, 0), 5, Reach(7, 1, 0), Reach(2, 1, 0), 12, 12, 4)
_RICH = Shape(Reach(21, 9, 0), 5, Reach(11, 2, 0), Reach(4, 2, 0), 16, 16, 8)
_LARGE = Shape(Reach(48, 12, 4), 6, Reach(14, 3, 0), Reach(4, 1, 0), 24, 24, 8)

_PLANS = {
    "fast": Plan(_LEAST, 0.02, 12_000, 400_000, 256, 0.015, 150_000, 1, 1 << 22),
    "default": Plan(_MEDIUM, 0.0015, 30_000, 2_400_000, 384, 0.012, 500_000, 1, 1 << 23),
    "max": Plan(_LARGE, 0.0003, 80_000, 12_000_000, 768, 0.009, 700_000, 3, 1 << 24),
}
# A model's bytes have to be earned: these are the fewest samples in a set for which each shape is the best.
_FEWEST = {_LARGE: 1 << 20, _MEDIUM: 100_000, _SMALL: 1, _LEAST: 0}
_FEWEST_TO_HURRY = 1 << 21  # samples; fewer are soon decoded in any case
_MOST_VISITS = {"fast": 1, "default": 12, "max": 40}  # to each pixel


def plan_for(effort: str, layout: Layout, hurry: bool = True) -> Plan:
    """The default effort keeps its network small only for long grey series, and only if told to hurry."""
    plan, pixels = _PLANS[effort], math.prod(layout.shape)
    shape = next(shape for shape, fewest in _FEWEST.items() if fewest <= min(pixels, _FEWEST[plan.shape]))
    if shape is _MEDIUM and (not hurry or pixels < _FEWEST_TO_HURRY or layout.samples > 1):
        shape = _RICH
    if layout.samples > 1:
        shape = _for_colour(shape)
    elif max(layout.runs) == 1:
        shape = _for_single_slices(shape)
    visits = min(plan.visits, _MOST_VISITS[effort] * pixels)
    batch = plan.batch if visits > 1_000_000 else 128
    patches, samples = min(plan.patches, 2 * pixels), min(plan.samples, 2 * pixels)
    return dataclasses.replace(plan, shape=shape, patches=patches, visits=visits, batch=batch, samples=samples)


def _for_colour(shape: Shape) -> Shape:
    """Both the other colours tell about the third, and one network serves all three."""
    seen = max(shape.errors.first, 1)
    taps, errors = shape.taps._replace(second=shape.taps.first), Reach(shape.errors.own, seen, seen)
    return dataclasses.replace(shape, taps=taps, errors=errors, summary=SUMMARY_PAIRS)


def _for_single_slices(shape: Shape) -> Shape:
    taps, errors, pixels = (Reach(reach.own, 0, 0) for reach in (shape.taps, shape.errors, shape.pixels))
    return dataclasses.replace(shape, taps=taps, errors=errors, pixels=pixels, summary=SUMMARY_PAIRS)
