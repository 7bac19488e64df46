"""Visits each plane of a group in wavefront order.

The one walk serves sampling, encoding and decoding, so they cannot differ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.setnet.lanes import LANES, Lanes, divide, equal, fill, highest, log2_q8, lowest, select
from slicecodecs.setnet.memory import lane_numbers, lanes_in, load, store
from slicecodecs.setnet.network.features import (
    NOISE_PAIRS,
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
from slicecodecs.setnet.network.stencils import Stencils, stencil_of
from slicecodecs.setnet.network.tables import LEANS, TAILS
from slicecodecs.setnet.network.wavefront import SKEW, skew, unskew

SAMPLE, ENCODE, DECODE = range(3)
SAMPLE_TAIL = 3  # A sample is the network's inputs, then the linear guess, the unit and the true rank.
OVERRUN = 4 * LANES  # words that one step may read past the cursor


class Settings(NamedTuple):
    top_rank: int
    origin: int  # the rank that the history holds as 0
    max_error: int
    summary: int  # pairs
    every: int  # Samples come from one step in `every`, starting at step `skip`.
    skip: int
    fine_bits: int  # The history holds pixels times 2 to this power, since a guide is finer than the ranks.


class Workspace(NamedTuple):
    ranks: NDArray[np.uint16]  # of one plane, skewed
    history: NDArray[np.int32]
    activations: NDArray[np.int32]
    scratch: NDArray[np.int32]
    guide: NDArray[np.int32]  # empty, or for each step of the one plane: its lanes' origins, and then their hints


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


@inner
def _read_heads(
    heads: tuple[Lanes, Lanes, Lanes, Lanes], linear: Lanes, unit: Lanes, busy: Lanes, settings: Settings
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The mean in Q4, and the scale, lean and tail that pick a table. A lane that is not busy gets the narrowest."""
    shift, scale, tail, lean = heads
    scale += log2_q8(unit + 1) - log2_q8(2 * settings.max_error + 1)
    return (
        clip(linear + (shift * unit + 128 >> 8 & busy), -(1 << 20), settings.top_rank << 4),
        clip(scale + 32 >> 6, 0, MOST_SCALE) & busy,
        clip((lean + 128 >> 8) + LEANS // 2, 0, LEANS - 1) & busy,
        clip((tail >> 8) + 4, 0, TAILS - 1) & busy,
    )


@kernel(_nrt=False, no_cfunc_wrapper=True)
def walk(
    mode: int,
    planes: NDArray[np.uint16],
    first: int,
    cursor: int,
    table: NDArray[np.uint16],
    tile: Tile,
    stencils: Stencils,
    network: Network,
    settings: Settings,
    space: Workspace,
    channel: Channel,
) -> int:
    """Read the planes through a table of ranks, or fill them through one of levels.

    They are the group's planes from number `first` on. Return the channel's cursor, or -1 if words ran out.
    """
    ranks, history, inputs, scratch, guide = space
    top_rank, usual_origin, max_error, summary, every, skip, fine = settings
    counts, words, step_size = channel.counts, channel.words, 2 * max_error + 1
    state, origin, hints = load(channel.states, 0), fill(usual_origin), int(len(guide) > 0)
    for plane in range(len(planes)):
        if mode != DECODE:
            skew(planes[plane], table, tile.period, ranks)
        stencil, next_sample = stencil_of(stencils, first + plane), skip
        column, row = lane_numbers() * -SKEW - 1, lane_numbers()
        for step in range(len(ranks) // LANES):
            at, active = stencil.start + step * RECORD, load(tile.present, step * LANES)
            wrapped = equal(column, tile.period - 1)
            column, row = select(wrapped, 0, column + 1), row + (wrapped & LANES)
            look_ahead(history, at + stencil.first)
            if not lanes_in(active):
                store(ranks, step * LANES, fill(top_rank + 1))
                remember(history, at, tile.period, filler(history, at), fill(0), drift_so_far(history, at))
                continue

            # Predict: the taps, and then the network unless every lane is quiet.
            if hints:
                origin = load(guide, 2 * step * LANES)
            linear, flat = linear_guess(history, at, stencil)
            unbounded = linear + (origin << 4)
            linear = clip(unbounded >> fine, 0, top_rank << 4)
            guess, activity = linear + 8 >> 4, activity_at(history, at, stencil)
            quiet = flat & equal(activity.close + activity.wide + activity.under + (activity.drift >> 2), 0)
            busy = active & (quiet ^ -1)
            mean, scale, lean, tail = linear, fill(0), fill(0), fill(0)
            if lanes_in(busy) and (mode != SAMPLE or step >= next_sample):
                unit, gain = unit_and_gain(activity)
                put_noise(inputs, history, at, stencil, activity, unit)
                if summary > NOISE_PAIRS:
                    put_setting(inputs, linear, unit, tile, column, row, stencil.role)
                if hints:
                    store(inputs, summary * LANES, load(guide, (2 * step + 1) * LANES))
                own = (guess << fine) - origin
                put_neighbours(inputs[(summary + hints) * LANES :], history, at, stencil, own, fine, unit, gain)
                if mode == SAMPLE:
                    truths = linear, unit, load(ranks, step * LANES)
                    cursor = _put_samples(channel.samples, cursor, space, network.widths.inputs // 2, truths, busy)
                    next_sample = step + every
                else:
                    mean, scale, lean, tail = _read_heads(evaluate(network, inputs), linear, unit, busy, settings)

            # Code.
            anchor, indices = fill(0), load(ranks, step * LANES)
            if max_error:
                anchor = _anchor(mean, settings)
                mean, indices = divide(mean - (anchor << 4), step_size), divide(indices - anchor + max_error, step_size)
            if mode == ENCODE:
                law = distribution(mean, scale, lean, tail)
                cursor = put_indices(indices, law, active, counts, channel.intervals, cursor, scratch)
            elif mode == DECODE:
                if cursor + OVERRUN > len(words):
                    return -1
                law = distribution(mean, scale, lean, tail)
                indices, state, cursor = take_indices(state, law, active, counts, words, cursor, scratch)

            # Remember what the decoder has, which is not the source where errors are allowed.
            decoded = clip(indices * step_size + anchor, 0, top_rank)
            store(ranks, step * LANES, select(active, decoded, top_rank + 1))
            errors = clip(decoded - guess, -32767, 32767) & active
            drift = activity.drift + ((highest(errors, 0 - errors) << 8) - activity.drift >> 4 & active)
            pixels = decoded - origin
            if hints:  # The lowest rank often stands for all below it, and the guide is not cut off so.
                finer = select(equal(decoded, 0), lowest(unbounded + 8 >> 4, 0), decoded << fine)
                pixels = clip(finer - origin, -32767, 32767)
            remember(history, at, tile.period, select(active, pixels, filler(history, at)), errors, drift)
        if mode == DECODE:
            unskew(ranks, table, tile.period, planes[plane])
    store(channel.states, 0, state)
    return cursor
