"""Draws training samples by walking bands of a set."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.layout import Box
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.fit.plans import Plan
from slicecodecs.setnet.lanes import LANES
from slicecodecs.setnet.network.groups import Guide, NetworkCoder
from slicecodecs.setnet.network.walk import SAMPLE_TAIL
from slicecodecs.threads import share

_LEAST_BAND_ROWS = 128


class Drawn(NamedTuple):
    words: NDArray[np.int32]  # a sample to a row; the last row is spare
    rows: NDArray[np.int64]  # those that were filled


def draw_samples(
    coder: NetworkCoder,
    volume: Block,
    alphabet: Alphabet,
    boxes: list[Box],
    plan: Plan,
    turn: int,
    guide_for: Callable[[Box], Guide] | None = None,
) -> Drawn:
    """Each band fills rows of its own, so that threads can share the bands."""
    bands = _bands(boxes, -(-volume.size // plan.walked), turn)
    pixels = np.array([_coded_pixels(volume, alphabet, band) for band in bands])
    every = math.ceil(pixels.sum() / plan.samples) | 1  # so that odd and even columns both come up
    starts = np.cumsum([0, *(pixels * 9 // (8 * every) + LANES)])
    words = np.empty((starts[-1] + 1, plan.shape.widths.inputs // 2 + SAMPLE_TAIL), np.int32)

    def fill(number: int) -> NDArray[np.int64]:
        band, room = bands[number], words[starts[number] : starts[number + 1]]
        block, guide = np.ascontiguousarray(volume[band.index]), guide_for(band) if guide_for else None
        count = coder.sample(block, band, every, turn * every // plan.rounds, room, guide)
        return np.arange(starts[number], starts[number] + count)

    return Drawn(words, np.concatenate(share(fill, range(len(bands)))))


def _coded_pixels(volume: Block, alphabet: Alphabet, band: Box) -> int:
    padded = 0 if alphabet.padding is None else int(np.count_nonzero(alphabet.padding[band.index[2:]]))
    return len(band.slices) * volume.shape[1] * (len(band.rows) * len(band.columns) - padded)


def _bands(boxes: list[Box], parts: int, turn: int) -> list[Box]:
    """About one part in so many of the set: a different band of rows from each group, or else some whole groups."""
    bands = []
    for box in boxes:
        count = max(1, min(parts, len(box.rows) // _LEAST_BAND_ROWS))
        cuts = [len(box.rows) * cut // count // LANES * LANES for cut in range(count)] + [len(box.rows)]
        bands.append([dataclasses.replace(box, rows=box.rows[top:bottom]) for top, bottom in itertools.pairwise(cuts)])
    stride = min(len(boxes), max(1, parts // len(bands[0])))
    return [choices[(number + turn) % len(choices)] for number, choices in enumerate(bands[turn % stride :: stride])]
