"""Codes a group in the pattern mode. Nothing is fitted beforehand: the coder learns as it goes."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.coding.decisions import new_decision_models
from slicecodecs.coding.range_coder import BRIEF_END, Coder, finish_briefly, finish_decoding, new_decoder, new_encoder
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.neighbours import Role
from slicecodecs.setnet.patterns.contexts import FLAT_CONTEXTS
from slicecodecs.setnet.patterns.matches import MOST_HITS
from slicecodecs.setnet.patterns.mixer import CONTEXTS, Mixer
from slicecodecs.setnet.patterns.neighbourhood import BORDER, COUNT, NEIGHBOURS, Plane, first_taps
from slicecodecs.setnet.patterns.questions import HINTS, Clues
from slicecodecs.setnet.patterns.scan import Memory, scan
from slicecodecs.setnet.patterns.window import AHEAD

_MOST_BYTES = 72  # for a pixel: 36 decisions, each as wrong as can be


class PatternCoder:
    def __init__(self, alphabet: Alphabet, layout: Layout) -> None:
        self._alphabet, self._layout = alphabet, layout

    def encode(self, block: Block, box: Box) -> bytes:
        planes, inside = self._planes(box)
        inside[...] = self._alphabet.ranks[block].reshape(inside.shape)
        encoder = new_encoder(_MOST_BYTES * block.size)
        self._scan(encoder, False, planes)
        return finish_briefly(encoder)

    def decode(self, data: bytes, box: Box) -> Block:
        planes, inside = self._planes(box)
        decoder = new_decoder(data + BRIEF_END)
        self._scan(decoder, True, planes)
        finish_decoding(decoder)
        return self._alphabet.levels[inside].reshape(self._layout.block_shape(box))

    def _planes(self, box: Box) -> tuple[NDArray[np.uint16], NDArray[np.uint16]]:
        """With borders, and a blank one first to stand in for missing references; then a view of the pixels alone."""
        slices, samples, rows, columns = self._layout.block_shape(box)
        planes = np.zeros((slices * samples + 1, rows + 2 * BORDER, columns + 2 * BORDER), np.uint16)
        return planes, planes[1:, BORDER:-BORDER, BORDER:-BORDER]

    def _scan(self, coder: Coder, decoding: bool, planes: NDArray[np.uint16]) -> None:
        count, height, width = planes[1:].shape
        rows, columns, samples = height - 2 * BORDER, width - 2 * BORDER, self._layout.samples
        counters = 1 << min((count * rows * columns).bit_length() + 3, 22)
        mixer, matches = Mixer.blank(counters), np.full(counters // 8, -1)
        flat = new_decision_models(FLAT_CONTEXTS * (MOST_HITS + 1))
        taps, near = first_taps(samples), np.zeros(COUNT, np.int64)
        clues = Clues(np.zeros(HINTS, np.int64), np.zeros(CONTEXTS, np.int64))
        ranks, misses = planes.reshape(-1), np.zeros(planes.size, np.int16)
        for number in range(count):
            sample, distances = Role.of(number, samples, 2)
            back = [0, *distances, number + 1, number + 1]
            places = np.array([right - (back[plane] * height + up) * width for plane, up, right in NEIGHBOURS])
            start = ((number + 1) * height + BORDER) * width + BORDER
            plane = Plane(ranks, misses, places, start, rows, columns, sample, len(distances), self._alphabet.top_rank)
            hashes = np.zeros(columns + AHEAD, np.int64)
            scan(coder, decoding, plane, Memory(mixer, flat, matches, hashes, taps[sample], near, clues))
