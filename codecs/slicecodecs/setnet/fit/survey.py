"""Finds a set's padding and the levels that it uses."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.fields import FieldWriter
from slicecodecs.jit import kernel
from slicecodecs.layout import Layout, slabs
from slicecodecs.setnet.alphabet import LEVELS, MOST_MASK_PIXELS, Alphabet
from slicecodecs.setnet.integers import write_flags
from slicecodecs.threads import share

_WIDE_GAP = 64  # unused levels in a row that are worth leaving out of a dense alphabet
_BITS_TO_LIST = 5  # a level
_FEWEST_IN_COMB = 64  # levels; fewer are labels, which should keep their meaning from slice to slice
_LEAST_PADDING = 0.01  # of a plane
_MOST_MASK_BITS = 0.02  # for each sample of the set


def survey(volume: Block, layout: Layout) -> Alphabet:
    """An alphabet for the network mode."""
    planes = volume.reshape(-1, layout.rows, layout.columns)
    padding, padding_level = _padding(planes)
    used = _used(planes, padding)[: layout.peak + 1]
    if _is_sparse(planes, used, layout.max_error):
        listed, max_error = _merged(used, layout.max_error), 0
    else:
        listed, max_error = _without_wide_gaps(used, layout.max_error), layout.max_error
    turn = 0 if max_error else _turn(planes, listed)
    return Alphabet(listed, turn, max_error, None if listed.sum() == LEVELS else padding, padding_level)


def survey_for_patterns(volume: Block, layout: Layout) -> Alphabet:
    """The pattern mode is exact in ranks and knows no padding, so any error is spent on merging levels."""
    planes = volume.reshape(-1, layout.rows, layout.columns)
    used = _used(planes, None)[: layout.peak + 1]
    merge = layout.max_error or _is_sparse(planes, used, 0)
    listed = _merged(used, layout.max_error) if merge else _without_wide_gaps(used, 0)
    return Alphabet(listed, _turn(planes, listed), 0)


def _used(planes: NDArray[np.uint16], padding: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
    def used_in(slab: tuple[slice, slice, slice]) -> NDArray[np.bool_]:
        (some, _, rows), used = slab, np.zeros(LEVELS, np.bool_)
        coded = np.ones((1, planes.shape[2]), np.bool_) if padding is None else ~padding[rows]
        _mark_used(np.ascontiguousarray(planes[some, rows]), coded, used)
        return used

    return np.logical_or.reduce(share(used_in, slabs(planes[:, None].shape)))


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
    padding = np.ones(first.shape, np.bool_)
    for plane in planes:
        padding &= plane == level
        if np.count_nonzero(padding) < _LEAST_PADDING * padding.size:
            return None, 0
    runs = np.count_nonzero(padding.ravel()[1:] != padding.ravel()[:-1])
    if padding.all() or runs > _MOST_MASK_BITS * planes.size:
        return None, 0
    fields = FieldWriter()
    write_flags(fields, padding)
    return (padding, level) if 8 * len(fields.getvalue()) < _MOST_MASK_BITS * planes.size else (None, 0)


def _is_sparse(planes: NDArray[np.uint16], used: NDArray[np.bool_], max_error: int) -> bool:
    """Whether levels are missing by design, as after rescaling, and not just for want of pixels to have them."""
    levels = np.flatnonzero(used)
    gaps = np.diff(levels)
    if not len(gaps):
        return False
    if np.gcd.reduce(gaps) > 1 or (np.median(gaps) > 1 and planes.size > 8 * len(levels)):
        return True
    counts = np.bincount(planes.ravel()[:: planes.size >> 18 | 1], minlength=len(used))
    return not max_error and _bits_in_gaps(counts[levels], gaps) > 0.02


def planes_have_own_combs(volume: Block, layout: Layout) -> bool:
    """Whether a few planes each skip levels that the others use."""
    planes = volume.reshape(-1, layout.rows * layout.columns)
    if layout.max_error or layout.peak < 256 or len(planes) < 2:
        return False
    chosen = planes[len(planes) // 8 :: len(planes) // 4 or 1, :: planes.shape[1] >> 18 | 1]
    counts = np.array([np.bincount(plane, minlength=layout.peak + 1) for plane in chosen])
    gains = []
    for own in counts[:, counts.any(0)]:
        ranks = np.flatnonzero(own)
        gains.append(_bits_in_gaps(own[ranks], np.diff(ranks)) - _BITS_TO_LIST * len(ranks) / planes.shape[1])
    return bool(np.mean(gains) > 0.1 and np.count_nonzero(counts, 1).mean() > _FEWEST_IN_COMB)


def _bits_in_gaps(counts: NDArray[np.int64], gaps: NDArray[np.int64]) -> float:
    """What each pixel spends on empty levels between well-filled ones."""
    both = np.minimum(counts[:-1], counts[1:])
    return float((both * (both > 8) * np.log2(np.minimum(gaps, 4))).sum() / counts.sum())


def _without_wide_gaps(used: NDArray[np.bool_], max_error: int) -> NDArray[np.bool_]:
    """Levels within the bound of a used one stay, so that an error of n ranks is never more than n levels."""
    levels, listed = np.flatnonzero(used), np.zeros_like(used)
    cuts = np.flatnonzero(np.diff(levels) > _WIDE_GAP + 2 * max_error)
    for low, high in zip(levels[[0, *(cuts + 1)]], levels[[*cuts, -1]], strict=True):
        listed[max(low - max_error, levels[0]) : min(high + max_error, levels[-1]) + 1] = True
    return listed


def _merged(used: NDArray[np.bool_], max_error: int) -> NDArray[np.bool_]:
    """The fewest levels that leave each used one within the bound of one."""
    if not max_error:
        return used
    levels, listed = np.flatnonzero(used), np.zeros_like(used)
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
