"""Runs the filter over a group's guide, and lays out the result for the walk.

A *cell* is a pair: the level at a pixel, and the one to its right. So one multiplication serves two taps.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.guide.filter import (
    BLOCK,
    DETAIL_BITS,
    DETAIL_OFFSETS,
    LOCAL_OFFSETS,
    GuideFilter,
    levels_of,
    offsets_in,
    place_terms,
    rings,
)
from slicecodecs.setnet.lanes import LANES, Lanes, divide, fill, highest, log2_q8, pair, pair_dot
from slicecodecs.setnet.memory import aligned_zeros, load, store, word
from slicecodecs.setnet.network.features import clip
from slicecodecs.setnet.network.wavefront import SKEW, Wavefront

GuideSlices = Callable[[int], NDArray[Any]]  # gives the guide for one slice of a group, counted from 0

_MARGIN = LANES
_AROUND = ((0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1), (0, -2), (0, 2), (-2, 0), (2, 0))


class _Taps(NamedTuple):
    cells: NDArray[np.int32]  # offsets
    weights: NDArray[np.int32]  # pairs; for local taps, all of them for each block in turn


class _Program(NamedTuple):
    rounded: _Taps  # over the folds: for each distance, the sum of the rows that far above and below
    local: _Taps
    detail: _Taps
    folds: tuple[int, int]  # of this slice, and of the two beside it
    shift: int
    bias: int


class _Space(NamedTuple):
    cells: NDArray[np.int32]  # of this slice, and then of the sum of the two beside it
    folds: NDArray[np.int32]
    details: NDArray[np.int32]  # with a margin of zeros
    band: NDArray[np.int32]  # the origins and hints of LANES rows


class TileFilter:
    """The filter, made ready for one tile. Threads share it."""

    def __init__(self, given: GuideFilter, box: Box, layout: Layout) -> None:
        self.filter, self.shape = given, (len(box.rows), len(box.columns))
        self.stride = -(-len(box.columns) // LANES) * LANES + 2 * _MARGIN
        folds = given.radius + 1, given.beside_radius + 1
        taps: dict[tuple[int, int], Any] = defaultdict(int)
        taps[0, 0] = given.own[0]
        for first_fold, radius, weights, planes in (
            (0, given.radius, given.own, 1),
            (folds[0], given.beside_radius, given.beside, 2),
        ):
            for ring, weight in list(zip(rings(radius), weights, strict=True))[2 - planes :]:
                taps[0, 0] -= planes * len(offsets_in(ring)) * weight
                taps |= {(first_fold + y, x): weight for y, x in offsets_in(ring) if y >= 0}

        local: dict[tuple[int, int], Any] = defaultdict(int)
        if given.degree >= 0:
            tops, lefts = (np.array(span[::BLOCK]) for span in (box.rows, box.columns))
            terms = place_terms(given.degree, tops[:, None], lefts, (layout.rows, layout.columns))
            for (y, x), weights in zip(
                LOCAL_OFFSETS, np.moveaxis(terms @ given.local.T + 2048 >> 12, 2, 0), strict=True
            ):
                local[y, x] = local[-y, -x] = weights.ravel()
                local[0, 0] = local[0, 0] - 2 * weights.ravel()
        detail = dict(zip(DETAIL_OFFSETS, -given.detail, strict=True)) | {(0, 0): given.detail.sum()}
        shift = given.weight_bits - given.fine_bits
        self.program = _Program(self._paired(taps), self._paired(local), self._paired(detail), folds, shift, given.bias)

    def _paired(self, taps: Mapping[tuple[int, int], Any]) -> _Taps:
        cells, pairs = [], []
        for y, row in itertools.groupby(sorted(taps), lambda offset: offset[0]):
            columns = [x for _, x in row]
            for x in range(columns[0], columns[-1] + 1, 2):
                left, right = (np.asarray(taps.get((y, each), 0), np.int64) for each in (x, x + 1))
                cells.append(y * self.stride + x)
                pairs.append(left & 0xFFFF | (right & 0xFFFF) << 16)
        weights = np.stack(np.broadcast_arrays(*pairs), -1) if pairs else np.empty(0)
        return _Taps(np.array(cells, np.int32), weights.astype(np.uint32).view(np.int32).ravel())


class GroupGuide:
    """For one walk over one group."""

    def __init__(self, tile: TileFilter, slices: GuideSlices, count: int) -> None:
        self._tile, self._slices, self._count, self.fine_bits = tile, slices, count, tile.filter.fine_bits
        self._front, plane = Wavefront.over(*tile.shape), (tile.shape[0] + 2 * _MARGIN) * tile.stride + LANES
        sizes = 2 * plane, sum(tile.program.folds) * tile.stride + 2 * LANES, plane, 2 * LANES * tile.stride
        self._space = _Space(*(aligned_zeros(size, np.int32) for size in sizes))
        self._skewed = aligned_zeros(2 * LANES * self._front.steps, np.int32)
        self._levels: dict[int, NDArray[np.uint16]] = {}

    def skewed(self, number: int) -> NDArray[np.int32]:
        """A slice at an end of the group stands in for its missing neighbour."""
        reach = int(self._tile.filter.beside_radius >= 0)
        near = number, max(number - reach, 0), min(number + reach, self._count - 1)
        self._levels = {each: self._levels[each] if each in self._levels else self._padded(each) for each in set(near)}
        own, before, after = (self._levels[each] for each in near)
        _apply(own, before, after, self._tile.shape, self._tile.program, self._space, self._front.period, self._skewed)
        return self._skewed

    def origins(self, number: int) -> NDArray[np.int32]:
        """The prediction for a slice, in fine ranks and as an image."""
        rows, columns = (np.arange(size) for size in self._tile.shape)
        steps = (rows // LANES * self._front.period + rows % LANES * SKEW)[:, None] + columns
        return self.skewed(number).reshape(-1, 2, LANES)[steps, 0, (rows % LANES)[:, None]]

    def _padded(self, number: int) -> NDArray[np.uint16]:
        given, (_, columns) = self._tile.filter, self._tile.shape
        levels = levels_of(self._slices(number), given.low, given.high)
        return np.pad(
            levels, ((_MARGIN, _MARGIN + 1), (_MARGIN, self._tile.stride - columns - _MARGIN)), "edge"
        ).ravel()


@inner
def _weighted(cells: NDArray[np.int32], at: int, taps: _Taps, first: int) -> Lanes:
    total = fill(0)
    for tap in range(len(taps.cells)):
        total += pair_dot(load(cells, at + word(taps.cells, tap)), word(taps.weights, first + tap))
    return total


@inner
def _weighted_twice(cells: NDArray[np.int32], at: int, taps: _Taps) -> tuple[Lanes, Lanes]:
    """For two vectors side by side, which share the loads of each offset and weight."""
    first, second = fill(0), fill(0)
    for tap in range(len(taps.cells)):
        place, weights = at + word(taps.cells, tap), word(taps.weights, tap)
        first += pair_dot(load(cells, place), weights)
        second += pair_dot(load(cells, place + LANES), weights)
    return first, second


@inner
def _skew_band(band: NDArray[np.int32], stride: int, rows: int, columns: int, skewed: NDArray[np.int32]) -> None:
    """A few columns at a time, so that the steps that they fall in stay in the cache."""
    for left in range(0, columns, LANES):
        for lane in range(rows):
            origins, hints = band[2 * lane * stride + left :], band[(2 * lane + 1) * stride + left :]
            target = skewed[(lane * SKEW + left) * 2 * LANES + lane :]
            for x in range(min(LANES, columns - left)):
                target[2 * LANES * x], target[2 * LANES * x + LANES] = origins[x], hints[x]


@inner
def _fold(cells: NDArray[np.int32], row: int, stride: int, folds: NDArray[np.int32], count: int) -> None:
    for distance in range(count):
        for x in range(0, stride, LANES):
            above = load(cells, row - distance * stride + x)
            store(folds, distance * stride + x, above + load(cells, row + distance * stride + x) if distance else above)


@inner
def _hints(details: NDArray[np.int32], at: int, stride: int) -> Lanes:
    """The guide's own error here, against those around it, and how large those are."""
    around = fill(8)
    for down, right in _AROUND:
        other = load(details, at + down * stride + right)
        around += highest(other, 0 - other)
    return pair(clip(divide(load(details, at) << 9, around), -1024, 1024), log2_q8(around) - 2048 >> 1)


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _apply(
    own: NDArray[np.uint16],
    before: NDArray[np.uint16],
    after: NDArray[np.uint16],
    shape: tuple[int, int],
    program: _Program,
    space: _Space,
    period: int,
    skewed: NDArray[np.int32],
) -> None:
    (rows, columns), (cells, folds, details, band) = shape, space
    stride, beside = len(own) // (rows + 2 * _MARGIN + 1), len(cells) // 2
    for at in range(0, (rows + 2 * _MARGIN) * stride, LANES):
        store(cells, at, pair(load(own, at), load(own, at + 1)))
        if program.folds[1]:
            store(
                cells, beside + at, pair(load(before, at) + load(after, at), load(before, at + 1) + load(after, at + 1))
            )
    for y in range(rows):
        row = (y + _MARGIN) * stride + _MARGIN
        for at in range(row, row + columns, LANES):
            store(details, at, clip(_weighted(cells, at, program.detail, 0) >> DETAIL_BITS - 2, -32767, 32767))
        store(details, row + columns, fill(0))

    for y in range(rows):
        row, origins = (y + _MARGIN) * stride, 2 * (y % LANES) * stride
        _fold(cells, row, stride, folds, program.folds[0])
        _fold(cells[beside:], row, stride, folds[program.folds[0] * stride :], program.folds[1])
        for x in range(0, columns, 2 * LANES):
            totals = _weighted_twice(folds, _MARGIN + x, program.rounded)
            for half in range(2):
                at, left = row + _MARGIN + x + half * LANES, x + half * LANES
                if left < columns:
                    block = (y // BLOCK * -(-columns // BLOCK) + left // BLOCK) * len(program.local.cells)
                    total = totals[half] + _weighted(cells, at, program.local, block) + (1 << program.shift >> 1)
                    store(band, origins + left, clip((total >> program.shift) + program.bias, -(1 << 18), 1 << 18))
                    store(band, origins + stride + left, _hints(details, at, stride))
        if y % LANES == LANES - 1 or y == rows - 1:
            _skew_band(band, stride, y % LANES + 1, columns, skewed[y // LANES * period * 2 * LANES :])
