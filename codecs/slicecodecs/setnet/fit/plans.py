"""How large a model, and how much fitting, each effort spends on a set of a given size."""

from dataclasses import dataclass

from slicecodecs.setnet.model import Shape
from slicecodecs.setnet.neighbours import Reach


@dataclass(frozen=True)
class Plan:
    shape: Shape
    visits: int  # samples that training looks at, repeats included
    patches: int  # for each role's taps
    rate: int = 32
    weight_shift: int = 2


_TINY = Shape(Reach(3, 2, 0), Reach(0, 0, 0), Reach(0, 0, 0), 0, ())
_SHAPES = {
    "fast": Shape(Reach(21, 12, 0), Reach(4, 2, 0), Reach(3, 0, 0), 0, (16,)),
    "default": Shape(Reach(30, 18, 6), Reach(8, 4, 0), Reach(6, 3, 0), 8, (32, 16)),
    "max": Shape(Reach(36, 24, 12), Reach(12, 6, 2), Reach(10, 6, 0), 18, (64, 32)),
}
_VISITS = {"fast": 500_000, "default": 2_000_000, "max": 8_000_000}


def plan_for(effort: str, pixels: int) -> Plan:
    if pixels < 20_000:
        return Plan(_TINY, pixels * 8 * (pixels > 1000), pixels, weight_shift=5)
    if pixels < 300_000:
        effort = "fast"
    return Plan(_SHAPES[effort], min(_VISITS[effort], 4 * pixels), 30_000)
