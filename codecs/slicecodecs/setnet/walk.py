"""Visits one plane in wavefront order. The one walk serves sampling, encoding and decoding, so they cannot differ."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inline, kernel
from slicecodecs.setnet.adaptive import adapt, adaptive_guess, from_above
from slicecodecs.setnet.features import (
    Stencil,
    activity,
    clip,
    linear_guess,
    normalise,
    put_neighbours,
    relative_size,
    unit_and_gain,
)
from slicecodecs.setnet.history import ERRORS, RECORD, offset, remember
from slicecodecs.setnet.lanes import LANES, below, divide, equal, fill, highest, log2_q8, pair, select
from slicecodecs.setnet.memory import any_set, lane_numbers, load, store
from slicecodecs.setnet.network import Network, evaluate
from slicecodecs.setnet.residuals import MOST_SCALE, distribution, put_indices, take_indices
from slicecodecs.setnet.tables import SHAPES
from slicecodecs.setnet.wavefront import SKEW

SAMPLE, ENCODE, DECODE = range(3)
SAMPLE_TAIL = 3  # A sample is the network's inputs, then the mean before correction, the unit and the true rank.
OVERRUN = 4 * LANES  # words that one step may read past the cursor

_WEST, _NORTH_EAST = offset(0, -1), offset(1, 1)


class Tile(NamedTuple):
    period: int
    present: NDArray[np.int8]  # skewed: -1 at pixels to be coded, 0 in gaps and padding
    left: int  # Q16 coordinates, from 0 to 512 across the whole image
    across: int
    top: int
    down: int


class Settings(NamedTuple):
    top_rank: int
    origin: int  # the rank that the history holds as 0
    max_error: int
    rate: int  # of the adaptive filter
    every: int  # steps between samples


class Workspace(NamedTuple):
    history: NDArray[np.int32]
    activations: NDArray[np.int32]
    weights: NDArray[np.int32]  # of the adaptive filter
    relay: NDArray[np.int32]
    scratch: NDArray[np.int32]


class Channel(NamedTuple):
    """A walk reads or writes one of the first three, at a cursor."""

    samples: NDArray[np.int32]
    intervals: NDArray[np.uint32]
    words: NDArray[np.uint16]
    states: NDArray[np.int32]
    counts: NDArray[np.int16]


@inline
def _put_samples(
    samples: NDArray[np.int32], cursor: int, columns: NDArray[np.int32], width: int, wanted: NDArray[np.int32]
) -> int:
    for lane in range(LANES):
        if wanted[lane] and cursor + width <= len(samples):
            for column in range(width):
                samples[np.uint64(cursor + column)] = columns[np.uint64(column * LANES + lane)]
            cursor += width
    return cursor


@kernel(_nrt=False)
def walk(
    mode: int,
    ranks: NDArray[np.uint16],
    at: int,
    tile: Tile,
    stencil: Stencil,
    network: Network,
    settings: Settings,
    space: Workspace,
    channel: Channel,
    cursor: int,
) -> int:
    """Read or fill the skewed ranks, and fill the history from `at` on. Return the cursor, or -1 if words ran out."""
    history, inputs, origin, slack = space.history, space.activations, settings.origin, settings.max_error
    pairs, stride, step_size = network.widths[0] // 2, len(space.weights) // LANES + 1, 2 * slack + 1
    lap = (tile.period - LANES * SKEW) * stride
    state, drift = load(channel.states, 0), fill(0)
    column, row = lane_numbers() * -SKEW - 1, lane_numbers()
    at -= RECORD
    for step in range(len(ranks) // LANES):
        at += RECORD
        wrapped = equal(column, tile.period - 1)
        column, row = select(wrapped, 0, column + 1), row + (wrapped & LANES)
        active = load(tile.present, step * LANES)
        drift = drift + from_above(drift, space.relay, step * stride, lap) >> 1
        # Gaps and padding take after their neighbours, so the edge of the image is no edge to the model.
        blend = (load(history, at + _WEST) << 16 >> 16) + (load(history, at + _NORTH_EAST) << 16 >> 16) >> 1
        if not any_set(active):
            store(ranks, step * LANES, fill(settings.top_rank + 1))
            remember(history, at, tile.period, blend)
            remember(history, at + ERRORS, tile.period, fill(0))
            adapt(space.weights, inputs, fill(0), 0, space.relay, step * stride + 1, lap)
            continue

        linear, flat = linear_guess(history, at, stencil)
        linear = clip(linear + (origin << 4), 0, settings.top_rank << 4)
        guess = linear + 8 >> 4
        close, wide, first, second = activity(history, at, stencil)
        busy = active & ((flat & equal(close + wide + first + (drift >> 2), 0)) ^ -1)
        unit, gain = unit_and_gain(close, wide, drift)
        sampled = mode == SAMPLE and step % settings.every == 0
        mean, scale, shape, adaptive = linear, fill(0), fill(0), fill(0)
        if any_set(busy) and (mode != SAMPLE or sampled or stride > 1):
            put_neighbours(inputs, history, at, stencil, guess - origin, unit, gain)
            adaptive = adaptive_guess(space.weights, inputs) & busy
            mean += adaptive * unit + 128 >> 8
            size = log2_q8(unit + 1)
            x, y = (column * tile.across + tile.left >> 16) - 256, (row * tile.down + tile.top >> 16) - 256
            store(inputs, 0, pair(size - 1792 >> 1, relative_size(close * 3, size)))
            store(inputs, LANES, pair(relative_size(wide * 2, size), relative_size(drift, size) - 1024))
            store(
                inputs,
                2 * LANES,
                pair(relative_size(first * 2, size) & below(0, first), log2_q8(guess + 1) - 2048 >> 1),
            )
            store(inputs, 3 * LANES, pair(divide(linear - (guess << 4) << 8, unit), adaptive))
            store(inputs, 4 * LANES, pair(x, y))
            store(inputs, 5 * LANES, pair(relative_size(second * 2, size) & below(0, second), stencil.role))
            if mode != SAMPLE:
                outputs = evaluate(network, inputs)
                head, tail = load(inputs, outputs), load(inputs, outputs + LANES)
                mean += ((head << 16 >> 16) * unit + 128 >> 8) & busy
                scale = size + (head >> 16) + 32 - (log2_q8(step_size) if slack else fill(0)) >> 6
                scale = clip(scale, 0, MOST_SCALE) & busy
                shape = clip((tail << 16 >> 24) + 4, 0, SHAPES - 1) & busy

        anchor = fill(0)
        if slack:
            centre = clip(mean + 8 >> 4, 0, settings.top_rank)
            whole = divide(centre + slack, step_size)
            anchor = centre - whole * step_size
        if mode == DECODE:
            indices = fill(0)
        else:
            indices = load(ranks, step * LANES)
            if sampled:
                store(inputs, pairs * LANES, mean)
                store(inputs, (pairs + 1) * LANES, unit)
                store(inputs, (pairs + 2) * LANES, indices)
                store(space.scratch, 0, busy)
                cursor = _put_samples(channel.samples, cursor, inputs, pairs + SAMPLE_TAIL, space.scratch)
            if slack:
                indices = divide(indices - anchor + slack, step_size)
        if mode != SAMPLE:
            mean = clip(mean, -(1 << 20), settings.top_rank << 4)
            law = distribution(divide(mean - (anchor << 4), step_size) if slack else mean, scale, shape)
            if mode == ENCODE:
                cursor = put_indices(indices, law, active, channel.counts, channel.intervals, cursor, space.scratch)
            elif cursor + OVERRUN > len(channel.words):
                return -1
            else:
                indices, state, cursor = take_indices(
                    state, law, active, channel.counts, channel.words, cursor, space.scratch
                )
        values = clip(indices * step_size + anchor, 0, settings.top_rank)
        if mode == DECODE:
            store(ranks, step * LANES, select(active, values, settings.top_rank + 1))

        errors = clip(values - guess, -32767, 32767) & active
        remember(history, at, tile.period, select(active, values - origin, blend))
        remember(history, at + ERRORS, tile.period, errors)
        drift = select(active, drift * 15 + (highest(errors, 0 - errors) << 8) >> 4, drift)
        miss = (normalise(errors, unit, gain) << 16 >> 16) - adaptive & busy
        adapt(space.weights, inputs, miss, settings.rate, space.relay, step * stride + 1, lap)
    store(channel.states, 0, state)
    return cursor
