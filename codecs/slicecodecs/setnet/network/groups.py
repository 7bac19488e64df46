"""Walks the planes of a group, to code them or to draw samples from them."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.errors import StreamError
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import LEVELS, Alphabet
from slicecodecs.setnet.lanes import LANES
from slicecodecs.setnet.memory import aligned_zeros
from slicecodecs.setnet.neighbours import Role
from slicecodecs.setnet.network.features import SUMMARY_PAIRS, Tile
from slicecodecs.setnet.network.layers import Network
from slicecodecs.setnet.network.predictor import Predictor
from slicecodecs.setnet.network.rans import LOWEST_STATE, STATE_WORDS, write_intervals
from slicecodecs.setnet.network.residuals import MOST_INTERVALS, SCRATCH_WORDS
from slicecodecs.setnet.network.spares import borrowed_history
from slicecodecs.setnet.network.stencils import Stencils, stencils_for
from slicecodecs.setnet.network.tables import cumulative_counts
from slicecodecs.setnet.network.walk import (
    DECODE,
    ENCODE,
    OVERRUN,
    SAMPLE,
    SAMPLE_TAIL,
    Channel,
    Settings,
    Workspace,
    walk,
)
from slicecodecs.setnet.network.wavefront import Wavefront, skew

_IDENTITY = np.arange(LEVELS, dtype=np.uint16)
_NO_GUIDE = np.empty(0, np.int32)
_FEWEST_TO_PAUSE = 1 << 17  # samples in a slice. Each pause may have to wait for the GIL.


class Guide(Protocol):
    """What another image tells of each slice of one group."""

    fine_bits: int

    def skewed(self, number: int) -> NDArray[np.int32]:
        """As `Workspace.guide`. It holds until the next call."""


class NetworkCoder:
    def __init__(self, alphabet: Alphabet, predictor: Predictor, layout: Layout) -> None:
        self._alphabet, self._predictor, self._layout = alphabet, predictor, layout
        self._network = Network.of(predictor.shape.widths, predictor.layers)
        self._activation_pairs = SUMMARY_PAIRS + 1 + SAMPLE_TAIL + sum(map(sum, predictor.shape.widths.layers())) // 2
        self._tiles: dict[tuple[range, range], Tile] = {}
        self._stencils: dict[tuple[int, Wavefront], Stencils] = {}

    def encode(self, block: Block, box: Box, guide: Guide | None = None) -> bytes:
        front = Wavefront.over(len(box.rows), len(box.columns))
        room = len(block) * self._layout.samples * front.steps * LANES * MOST_INTERVALS
        channel = _channel()._replace(intervals=np.empty(room, np.uint32))
        *_, (_, count) = self._walk(ENCODE, block, box, channel, guide)
        words = np.empty(count + STATE_WORDS + 1, np.uint16)
        return words[write_intervals(channel.intervals[:count], words) :].astype("<u2").tobytes()

    def decode(self, data: bytes, box: Box) -> Block:
        return np.concatenate([each.copy() for each in self.decode_in_steps(data, box)])

    def decode_in_steps(self, data: bytes, box: Box, guide: Guide | None = None) -> Iterator[Block]:
        """Yields the slices a few at a time, in one small array, which so stays in the processor's cache."""
        if len(data) % 2 or len(data) < 2 * STATE_WORDS:
            raise StreamError("The stream is damaged: a group is cut short.")
        words = np.zeros(len(data) // 2 + OVERRUN, np.uint16)
        words[:-OVERRUN] = np.frombuffer(data, "<u2")
        states = words[:LANES] | words[LANES:STATE_WORDS].astype(np.int32) << 16
        channel = _channel()._replace(words=words[STATE_WORDS:], states=states)
        count, *shape = self._layout.block_shape(box)
        block = np.empty((1 if guide or math.prod(shape) >= _FEWEST_TO_PAUSE else count, *shape), np.uint16)
        for slices, cursor in self._walk(DECODE, block, box, channel, guide):
            is_at_end = cursor == len(channel.words) - OVERRUN and (states == LOWEST_STATE).all()
            if cursor < 0 or (slices == count and not is_at_end):
                raise StreamError("The stream is damaged: a group does not end where its pixels do.")
            yield block

    def sample(
        self, block: Block, box: Box, every: int, skip: int, samples: NDArray[np.int32], guide: Guide | None = None
    ) -> int:
        """Fill rows of `samples` from one step in `every`, and return how many."""
        channel = _channel()._replace(samples=samples.reshape(-1))
        *_, (_, cursor) = self._walk(SAMPLE, block, box, channel, guide, every, skip)
        return cursor // samples.shape[1]

    def _walk(
        self, mode: int, block: Block, box: Box, channel: Channel, guide: Guide | None, every: int = 1, skip: int = 0
    ) -> Iterator[tuple[int, int]]:
        """Yields the number of slices done, and the channel's cursor."""
        predictor, alphabet, samples = self._predictor, self._alphabet, block.shape[1]
        front, tile = Wavefront.over(len(box.rows), len(box.columns)), self._tile(box)
        count = len(box.slices) if mode == DECODE else len(block)
        stencils = self._stencils_for(count * samples, front)
        table, fine_bits = alphabet.levels if mode == DECODE else alphabet.ranks, guide.fine_bits if guide else 0
        settings = Settings(
            alphabet.top_rank, predictor.origin, alphabet.max_error, predictor.shape.summary, every, skip, fine_bits
        )
        ranks, scratch = aligned_zeros(front.steps * LANES, np.uint16), aligned_zeros(SCRATCH_WORDS, np.int32)
        activations, cursor = aligned_zeros(self._activation_pairs * LANES, np.int32), 0
        step = 1 if guide else len(block)
        with borrowed_history(stencils.history_words, front) as history:
            for at in range(0, count, step):
                space = Workspace(ranks, history, activations, scratch, guide.skewed(at) if guide else _NO_GUIDE)
                planes = (block if mode == DECODE else block[at : at + step]).reshape(-1, *block.shape[2:])
                cursor = walk(
                    mode, planes, at * samples, cursor, table, tile, stencils, self._network, settings, space, channel
                )
                yield at + step, cursor

    def _tile(self, box: Box) -> Tile:
        if (box.rows, box.columns) not in self._tiles:
            front, padding = Wavefront.over(len(box.rows), len(box.columns)), self._alphabet.padding
            coded = np.ones((len(box.rows), len(box.columns)), np.uint16)
            if padding is not None:
                coded -= padding[box.index[2:]]
            present = np.zeros(front.steps * LANES, np.uint16)
            skew(coded, _IDENTITY, front.period, present)
            across, down = (512 << 16) // self._layout.columns, (512 << 16) // self._layout.rows
            tile = Tile(
                front.period, -present.astype(np.int8), box.columns[0] * across, across, box.rows[0] * down, down
            )
            self._tiles[box.rows, box.columns] = tile
        return self._tiles[box.rows, box.columns]

    def _stencils_for(self, planes: int, front: Wavefront) -> Stencils:
        if (planes, front) not in self._stencils:
            shape = self._predictor.shape
            roles = [Role.of(plane, self._layout.samples, shape.depth) for plane in range(planes)]
            reaches = shape.taps, shape.errors, shape.pixels
            self._stencils[planes, front] = stencils_for(roles, self._predictor.taps, reaches, front)
        return self._stencils[planes, front]


def _channel() -> Channel:
    empty = np.empty(0, np.int32), np.empty(0, np.uint32), np.empty(0, np.uint16)
    return Channel(*empty, np.zeros(LANES, np.int32), cumulative_counts())
