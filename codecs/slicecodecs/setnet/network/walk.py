"""Visits one plane in wavefront order. The one walk serves sampling, encoding and decoding, so they cannot differ."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.setnet.lanes import LANES, Lanes, divide, equal, fill, highest, log2_q8, select
from slicecodecs.setnet.memory import lane_numbers, lanes_in, load, store
from slicecodecs.setnet.network.features import (
    NOISE_PAIRS,
    Stencil,
    Tile,
    activity_at,
    clip,
    drift_so_far,
    filler,
    linear_guess,
    put_neighbours,
    put_noise,
    put_setting,
    unit_and_gain,
)
from slicecodecs.setnet.network.history import RECORD, look_ahead, remember
from slicecodecs.setnet.network.layers import Network, evaluate
from slicecodecs.setnet.network.residuals import MOST_SCALE, distribution, put_indices, take_indices
from slicecodecs.setnet.network.tables import LEANS, TAILS
from slicecodecs.setnet.network.wavefront import SKEW

SAMPLE, ENCODE, DECODE = range(3)
SAMPLE_TAIL = 3  # A sample is the network's inputs, then the linear guess, the unit and the true rank.
OVERRUN = 4 * LANES  # words that one step may read past the cursor


class Settings(NamedTuple):
    top_rank: int
    origin: int  # the rank that the history holds as 0
    max_error: int
    every: int  # Samples come from one step in `every`, starting at step `skip`.
    skip: int


class Workspace(NamedTuple):
    history: NDArray[np.int32]
    activations: NDArray[np.int32]
    scratch: NDArray[np.int32]


class Channel(NamedTuple):
    """A walk writes or reads one of the first three, at a cursor."""

    samples: NDArray[np.int32]
    intervals: NDArray[np.uint32]
    words: NDArray[np.uint16]
    states: NDArray[np.int32]
    counts: NDArray[np.int16]


@inner
def _put_samples(
    samples: NDArray[np.int32], cursor: int, space: Workspace, pairs: int, tail: tuple[Lanes, ...], wanted: Lanes
) -> int:
    for column in range(SAMPLE_TAIL):
        store(space.activations, (pairs + column) * LANES, tail[column])
    store(space.scratch, 0, wanted)
    for lane in range(LANES):
        if space.scratch[lane] and cursor + pairs + SAMPLE_TAIL <= len(samples):
            for column in range(pairs + SAMPLE_TAIL):
                samples[np.uint64(cursor)] = space.activations[np.uint64(column * LANES + lane)]
                cursor += 1
    return cursor


@inner
def _anchor(mean: Lanes, settings: Settings) -> Lanes:
    """The rank of index 0, such that one of the quantiser's steps is centred on the mean."""
    centre, step_size = clip(mean + 8 >> 4, 0, settings.top_rank), 2 * settings.max_error + 1
    return centre - divide(centre + settings.max_error, step_size) * step_size


@kernel(_nrt=False, no_cfunc_wrapper=True)
def walk(
    mode: int,
    ranks: NDArray[np.uint16],
    start: int,
    tile: Tile,
    stencil: Stencil,
    network: Network,
    settings: Settings,
    space: Workspace,
    channel: Channel,
    cursor: int,
) -> int:
    """Read or fill the skewed ranks, and fill the history from `start`. Return the cursor, or -1 if words ran out."""
    history, inputs, scratch = space
    top_rank, origin, max_error, every, next_sample = settings
    step_size = 2 * max_error + 1
    step_bits = log2_q8(step_size)
    state, column, row = load(channel.states, 0), lane_numbers() * -SKEW - 1, lane_numbers()
    for step in range(len(ranks) // LANES):
        at, active = start + step * RECORD, load(tile.present, step * LANES)
        wrapped = equal(column, tile.period - 1)
        column, row = select(wrapped, 0, column + 1), row + (wrapped & LANES)
        look_ahead(history, at + stencil.first)
        if not lanes_in(active):
            store(ranks, step * LANES, fill(top_rank + 1))
            remember(history, at, tile.period, filler(history, at), fill(0), drift_so_far(history, at))
            continue

        linear, flat = linear_guess(history, at, stencil)
        linear = clip(linear + (origin << 4), 0, top_rank << 4)
        guess, activity = linear + 8 >> 4, activity_at(history, at, stencil)
        quiet = flat & equal(activity.close + activity.wide + activity.under + (activity.drift >> 2), 0)
        busy = active & (quiet ^ -1)
        mean, scale, lean, tail = linear, fill(0), fill(0), fill(0)
        if lanes_in(busy) and (mode != SAMPLE or step >= next_sample):
            unit, gain = unit_and_gain(activity)
            put_noise(inputs, history, at, stencil, activity, unit)
            if stencil.summary > NOISE_PAIRS:
                put_setting(inputs, linear, unit, tile, column, row, stencil.role)
            put_neighbours(inputs, history, at, stencil, guess - origin, unit, gain)
            if mode == SAMPLE:
                truths = linear, unit, load(ranks, step * LANES)
                cursor = _put_samples(channel.samples, cursor, space, network.widths.inputs // 2, truths, busy)
                next_sample = step + every
            else:
                shift, scale, tail, lean = evaluate(network, inputs)
                mean = clip(linear + (shift * unit + 128 >> 8 & busy), -(1 << 20), top_rank << 4)
                scale = clip(scale + log2_q8(unit + 1) - step_bits + 32 >> 6, 0, MOST_SCALE) & busy
                lean = clip((lean + 128 >> 8) + LEANS // 2, 0, LEANS - 1) & busy
                tail = clip((tail >> 8) + 4, 0, TAILS - 1) & busy

        anchor, indices = fill(0), load(ranks, step * LANES)
        if max_error:
            anchor = _anchor(mean, settings)
            mean, indices = divide(mean - (anchor << 4), step_size), divide(indices - anchor + max_error, step_size)
        if mode == ENCODE:
            law = distribution(mean, scale, lean, tail)
            cursor = put_indices(indices, law, active, channel.counts, channel.intervals, cursor, scratch)
        elif mode == DECODE:
            if cursor + OVERRUN > len(channel.words):
                return -1
            law = distribution(mean, scale, lean, tail)
            indices, state, cursor = take_indices(state, law, active, channel.counts, channel.words, cursor, scratch)

        decoded = clip(indices * step_size + anchor, 0, top_rank)
        store(ranks, step * LANES, select(active, decoded, top_rank + 1))
        errors = clip(decoded - guess, -32767, 32767) & active
        drift = activity.drift + ((highest(errors, 0 - errors) << 8) - activity.drift >> 4 & active)
        remember(history, at, tile.period, select(active, decoded - origin, filler(history, at)), errors, drift)
    store(channel.states, 0, state)
    return cursor
