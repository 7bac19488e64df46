"""Finds a set's padding and the levels that it uses."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.fields import FieldWriter
from slicecodecs.jit import kernel
from slicecodecs.layout import Layout
from slicecodecs.setnet.alphabet import LEVELS, MOST_MASK_PIXELS, Alphabet
from slicecodecs.setnet.integers import write_flags

_WIDE_GAP = 64  # unused levels in a row that are worth leaving out of a dense alphabet
_MOST_MASK_BITS = 0.02  # for each sample of the set


def survey(volume: Block, layout: Layout) -> Alphabet:
    planes = volume.reshape(-1, layout.rows, layout.columns)
    padding, padding_level = _padding(planes)
    used = np.zeros(LEVELS, np.bool_)
    coded = np.ones(layout.columns, np.bool_)[None] if padding is None else ~padding
    _mark_used(planes, coded, used)
    listed, max_error = _listed(used[: layout.peak + 1], layout.max_error)
    if listed.sum() == LEVELS:
        padding = None
    turn = 0 if max_error else _turn(planes, listed)
    return Alphabet(listed, turn, max_error, padding, padding_level)


@kernel()
def _mark_used(planes: NDArray[np.uint16], coded: NDArray[np.bool_], used: NDArray[np.bool_]) -> None:
    for plane in range(planes.shape[0]):
        for row in range(planes.shape[1]):
            levels, wanted = planes[plane, row], coded[row % len(coded)]
            for column in range(len(levels)):
                if wanted[column]:
                    used[levels[column]] = True


def _padding(planes: NDArray[np.uint16]) -> tuple[NDArray[np.bool_] | None, int]:
    """The pixels that hold the border's commonest level in every plane, if their outline is simple."""
    first = planes[0]
    if first.size > MOST_MASK_PIXELS:
        return None, 0
    level = int(np.bincount(np.concatenate([first[0], first[-1], first[:, 0], first[:, -1]])).argmax())
    padding = first == level
    for plane in planes[1:]:
        padding &= plane == level
    runs = np.count_nonzero(padding.ravel()[1:] != padding.ravel()[:-1])
    if padding.all() or padding.mean() < 0.01 or runs > _MOST_MASK_BITS * planes.size:
        return None, 0
    fields = FieldWriter()
    write_flags(fields, padding)
    return (padding, level) if 8 * len(fields.getvalue()) < _MOST_MASK_BITS * planes.size else (None, 0)


def _listed(used: NDArray[np.bool_], max_error: int) -> tuple[NDArray[np.bool_], int]:
    """The levels that get ranks, and the error in ranks that the walk may still make."""
    levels = np.flatnonzero(used)
    gaps = np.diff(levels)
    if len(gaps) and len(levels) > 1 and np.median(gaps) > 1:
        return _merged(levels, len(used), max_error), 0
    # Levels within the bound of a used one stay, so that an error of n ranks is never more than n levels.
    listed = np.zeros_like(used)
    cuts = np.flatnonzero(gaps > _WIDE_GAP + 2 * max_error)
    for low, high in zip(levels[[0, *(cuts + 1)]], levels[[*cuts, -1]], strict=True):
        listed[low - max_error * (low > levels[0]) : high + max_error * (high < levels[-1]) + 1] = True
    return listed, max_error


def _merged(levels: NDArray[np.int64], count: int, max_error: int) -> NDArray[np.bool_]:
    """The fewest levels that leave each of these within the bound of one."""
    listed = np.zeros(count, np.bool_)
    ends = np.searchsorted(levels, levels + 2 * max_error, "right")
    at = 0
    while at < len(levels):
        listed[(levels[at] + levels[ends[at] - 1]) // 2] = True
        at = ends[at]
    return listed


def _turn(planes: NDArray[np.uint16], listed: NDArray[np.bool_]) -> int:
    """Where to start the ranks so that neighbours jump least: not at 0 if negative values have wrapped to the top."""
    rows = planes.reshape(-1, planes.shape[2])
    rows = rows[:: max(1, rows.size >> 16) | 1]
    ranks, count = np.maximum(listed.cumsum() - 1, 0)[rows], int(listed.sum())
    low, high = np.minimum(ranks[:, 1:], ranks[:, :-1]).ravel(), np.maximum(ranks[:, 1:], ranks[:, :-1]).ravel()
    # A start between two neighbours turns the jump between them into the rest of the circle.
    change = np.log2(1 + count - (high - low)) - np.log2(1 + high - low)
    costs = (np.bincount(low + 1, change, count + 1) - np.bincount(high + 1, change, count + 1)).cumsum()[:count]
    return int(costs.argmin()) if costs.min() < -0.02 * len(low) else 0
