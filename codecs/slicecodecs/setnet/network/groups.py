"""Walks the planes of a group, to code them or to draw samples from them."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.errors import StreamError
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import LEVELS, Alphabet
from slicecodecs.setnet.lanes import LANES
from slicecodecs.setnet.memory import aligned_zeros
from slicecodecs.setnet.model import Predictor
from slicecodecs.setnet.neighbours import Reach, Role
from slicecodecs.setnet.network.features import SUMMARY_PAIRS, Stencil, Tile
from slicecodecs.setnet.network.history import ERRORS, PIXELS, offset, plane_extent
from slicecodecs.setnet.network.layers import Network
from slicecodecs.setnet.network.rans import LOWEST_STATE, STATE_WORDS, write_intervals
from slicecodecs.setnet.network.residuals import MOST_INTERVALS, SCRATCH_WORDS
from slicecodecs.setnet.network.spares import borrowed_history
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
from slicecodecs.setnet.network.wavefront import Wavefront, skew, unskew

_IDENTITY = np.arange(LEVELS, dtype=np.uint16)


class NetworkCoder:
    def __init__(self, alphabet: Alphabet, predictor: Predictor, layout: Layout) -> None:
        self._alphabet, self._predictor, self._layout = alphabet, predictor, layout
        self._network = Network.of(predictor.shape.widths, predictor.layers)
        self._activation_pairs = SUMMARY_PAIRS + SAMPLE_TAIL + sum(map(sum, predictor.shape.widths.layers())) // 2
        self._tiles: dict[tuple[range, range], Tile] = {}
        self._stencils: dict[tuple[Role, tuple[int, ...]], Stencil] = {}

    def encode(self, block: Block, box: Box) -> bytes:
        front = Wavefront.over(len(box.rows), len(box.columns))
        room = len(block) * self._layout.samples * front.steps * LANES * MOST_INTERVALS
        channel = _channel()._replace(intervals=np.empty(room, np.uint32))
        count = self._walk(ENCODE, block, box, channel)
        words = np.empty(count + STATE_WORDS + 1, np.uint16)
        return words[write_intervals(channel.intervals[:count], words) :].astype("<u2").tobytes()

    def decode(self, data: bytes, box: Box) -> Block:
        if len(data) % 2 or len(data) < 2 * STATE_WORDS:
            raise StreamError("The stream is damaged: a group is cut short.")
        words = np.frombuffer(data + bytes(2 * OVERRUN), "<u2").astype(np.uint16)
        states = words[:LANES] | words[LANES:STATE_WORDS].astype(np.int32) << 16
        channel = _channel()._replace(words=words[STATE_WORDS:], states=states)
        block = np.empty(self._layout.block_shape(box), np.uint16)
        if self._walk(DECODE, block, box, channel) != len(channel.words) - OVERRUN or (states != LOWEST_STATE).any():
            raise StreamError("The stream is damaged: a group does not end where its pixels do.")
        return block

    def sample(self, block: Block, box: Box, every: int, skip: int, samples: NDArray[np.int32]) -> int:
        """Fill rows of `samples` from one step in `every`, and return how many."""
        channel = _channel()._replace(samples=samples.reshape(-1))
        return self._walk(SAMPLE, block, box, channel, every, skip) // samples.shape[1]

    def _walk(self, mode: int, block: Block, box: Box, channel: Channel, every: int = 1, skip: int = 0) -> int:
        predictor, alphabet, tile = self._predictor, self._alphabet, self._tile(box)
        front = Wavefront.over(len(box.rows), len(box.columns))
        settings = Settings(alphabet.top_rank, predictor.origin, alphabet.max_error, every, skip)
        planes = block.reshape(-1, *block.shape[2:])
        roles = [Role.of(plane, self._layout.samples, predictor.shape.depth) for plane in range(len(planes))]
        # Planes take turns in a ring of slots. One more stays blank, and stands in for missing references.
        slots = 1 + max(max(role.distances, default=0) for role in roles)
        start, size = plane_extent(front)
        activations = aligned_zeros(self._activation_pairs * LANES, np.int32)
        ranks, cursor = aligned_zeros(front.steps * LANES, np.uint16), 0
        with borrowed_history((slots + 1) * size, front) as history:
            space = Workspace(history, activations, aligned_zeros(SCRATCH_WORDS, np.int32))
            for number, (plane, role) in enumerate(zip(planes, roles, strict=True)):
                slot = number % slots
                references = [*((number - distance) % slots for distance in role.distances), slots, slots][:2]
                stencil = self._stencil(role, tuple((other - slot) * size for other in (slot, *references)))
                if mode != DECODE:
                    skew(plane, alphabet.ranks, front.period, ranks)
                at = slot * size + start
                cursor = walk(mode, ranks, at, tile, stencil, self._network, settings, space, channel, cursor)
                if cursor < 0:
                    break
                if mode == DECODE:
                    unskew(ranks, alphabet.levels, front.period, plane)
        return cursor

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

    def _stencil(self, role: Role, planes: tuple[int, ...]) -> Stencil:
        """`planes` says where this plane and its two references are in the history, from this one."""

        def places(reach: Reach, field: int, references: int = 2) -> NDArray[np.int64]:
            cells = reach.cells(references)
            return np.array([planes[plane] + field + offset(up, right) for plane, up, right in cells], np.int64)

        if (role, planes) not in self._stencils:
            shape, taps = self._predictor.shape, self._predictor.taps[role].astype(np.int32)
            # The nearest taps go last: the others need not wait for the step before.
            self._stencils[role, planes] = Stencil(
                (taps[::2] & 0xFFFF | taps[1::2] << 16)[::-1].copy(),
                places(shape.taps, PIXELS, len(role.distances))[::-1].copy(),
                places(shape.errors, ERRORS),
                places(shape.pixels, PIXELS),
                np.array([planes[plane] for plane, _, _ in shape.pixels.cells()], np.int64),
                shape.summary,
                planes[1],
                (256 * (2 - len(role.distances))) | (256 * role.sample) << 16,
            )
        return self._stencils[role, planes]


def _channel() -> Channel:
    empty = np.empty(0, np.int32), np.empty(0, np.uint32), np.empty(0, np.uint16)
    return Channel(*empty, np.zeros(LANES, np.int32), cumulative_counts())
