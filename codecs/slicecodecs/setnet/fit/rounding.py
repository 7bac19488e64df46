"""Rounds weights as coarsely as pays: a step twice as long saves a bit for each weight, and costs the pixels some."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_COARSEST = 1 / 16


def round_weights(weights: NDArray[Any], fraction_bits: int, curvature: NDArray[Any]) -> NDArray[np.int16]:
    """`curvature` is the second derivative of the whole set's code length, in nats, by each weight."""
    # Rounding in steps of s costs curvature * s**2 / 24, and saves log(s). The sum is least at this s.
    total = float(np.nan_to_num(curvature).sum())
    step = min((12 * curvature.size / total) ** 0.5, _COARSEST) if total else _COARSEST
    shift = max(0, round(fraction_bits + np.log2(step)))
    most = 32767 >> shift
    return np.rint(np.nan_to_num(weights) * 2.0 ** (fraction_bits - shift)).clip(-most, most).astype(np.int16) << shift
