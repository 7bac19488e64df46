"""How many slices the predictive codecs put in a group."""

import math

from slicecodecs.layout import Layout

_MOST_SLICES = 8


def slices_within(layout: Layout, samples: int) -> int:
    """Small slices share a group, and with it the price of learning, up to this many samples."""
    return min(max(samples // (math.prod(layout.tile) * layout.samples), 1), _MOST_SLICES)
