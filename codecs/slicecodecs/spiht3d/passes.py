"""Set partitioning in hierarchical trees: the sorting and refinement passes of Said and Pearlman (1996).

One set of kernels both encodes and decodes, since the two walk the same path and differ only in where
each decision comes from. LIP, LIS and LSP are the lists of insignificant pixels, insignificant sets
and significant pixels. Each pass takes its list in the order of memory, not of arrival: the decisions are
the same, and they miss the cache far less often. So the two lists of pixels need only a bit for each.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from slicecodecs.coding.decisions import DecisionModels, decode_decision, encode_decision, new_decision_models
from slicecodecs.coding.range_coder import Coder, exhausted
from slicecodecs.jit import inline, kernel
from slicecodecs.spiht3d import contexts
from slicecodecs.spiht3d.contexts import AFTER_NONE, AFTER_SIGNIFICANT, LAST_CHANCE, LISTED
from slicecodecs.spiht3d.lifting import Coefficients
from slicecodecs.spiht3d.trees import (
    PLACE_BITS,
    PLACE_MASK,
    Trees,
    has_offspring,
    measure_sets,
    member,
    new_planes,
    offspring,
    roots,
    shift_of,
    split,
)

# An LIS entry is node << 2 | flags. Type A stands for its descendants, type B for those past its offspring.
_TYPE_B = 1
_LIKELY = 2  # The set is new, and is among those that must hold what made a larger set significant.


class _State(NamedTuple):
    encoding: bool
    source: Coefficients  # the encoder's scaled coefficients
    set_lengths: NDArray[np.uint8]  # the encoder's, from `measure_sets`
    known: Coefficients  # the middle of the interval that each coefficient is known to lie in
    stacked: NDArray[np.int64]  # from `contexts.note_significant`
    lip: NDArray[np.int64]  # bit place % 64 of word [plane, place // 64]
    lsp: NDArray[np.int64]
    lis: NDArray[np.uint32]
    models: DecisionModels


def encode_planes(encoder: Coder, trees: Trees, source: Coefficients, bit_planes: int) -> None:
    lengths = np.zeros((*source.shape, 2), np.uint8)
    measure_sets(trees, source, lengths)
    _code(encoder, trees, bit_planes, source, lengths)


def decode_planes(decoder: Coder, trees: Trees, bit_planes: int) -> Coefficients:
    """The scaled coefficients, as nearly as the decoder's bytes give them."""
    return _code(decoder, trees, bit_planes, np.zeros((0, 0), np.int32), np.zeros((0, 0, 0), np.uint8))


def _code(
    coder: Coder, trees: Trees, bit_planes: int, source: Coefficients, lengths: NDArray[np.uint8]
) -> Coefficients:
    known = new_planes(trees)
    lip, lsp = np.zeros((2, len(known), known.shape[1] // 64 + 1), np.int64)
    lis = np.empty(2 * known.size, np.uint32)  # A pass meets a node at most once as each type.
    all_roots, parents = roots(trees)
    places = all_roots & PLACE_MASK
    np.bitwise_or.at(lip, (all_roots >> PLACE_BITS, places >> 6), 1 << (places & 63))
    lis[: parents.size], sets = parents << 2, parents.size
    stacked, models = np.zeros(known.shape[1], np.int64), new_decision_models(contexts.CONTEXTS)
    state = _State(source.size > 0, source, lengths, known, stacked, lip, lsp, lis, models)
    for n in reversed(range(bit_planes)):
        lis[:sets].sort()
        found_earlier = lsp.copy()
        _sort_pixels(coder, trees, state, n)
        sets = _sort_sets(coder, trees, state, n, sets)
        _refine(coder, trees, state, n, found_earlier)
    return known


@kernel(_nrt=False)
def _sort_pixels(coder: Coder, trees: Trees, state: _State, n: int) -> None:
    """Test the LIP against 2**n. Like the other passes, this stops where a prefix runs out."""
    for plane in range(len(state.lip)):
        for word in range(state.lip.shape[1]):
            waiting, kept = state.lip[plane, word], 0
            while waiting:
                if _ran_out(coder, state):
                    return
                bit = trailing_zeros(waiting)
                waiting &= waiting - 1
                node = plane << PLACE_BITS | word << 6 | bit
                if shift_of(trees, node) <= n and not _test_pixel(coder, trees, state, node, n, LISTED):
                    kept |= 1 << bit
            state.lip[plane, word] = kept


@kernel(_nrt=False)
def _sort_sets(coder: Coder, trees: Trees, state: _State, n: int, count: int) -> int:
    """Test the `count` sets of the LIS against 2**n, and those that this adds to its end. Return how many remain."""
    lis, kept, number = state.lis, 0, 0
    while number < count:
        if _ran_out(coder, state):
            return 0
        node, flags = divmod(int(np.int64(lis[number])), 4)
        number += 1
        plane, place = split(node)
        first, slices, rows, columns = offspring(trees, node)
        contexts.fetch_ahead(trees, state.known, state.stacked, first)
        nearest = offspring(trees, first)[0] if flags & _TYPE_B else first
        context = contexts.set_context(trees, state.known, state.stacked, nearest, n, flags)
        if not _decide(coder, state, context, state.encoding and state.set_lengths[plane, place, flags & _TYPE_B] > n):
            lis[kept] = node << 2 | flags & _TYPE_B
            kept += 1
            continue
        why, last = AFTER_NONE, member(trees, first, slices - 1, rows - 1, columns - 1)
        for corner in range(8):
            z, y, x = corner >> 2, corner >> 1 & 1, corner & 1
            if z >= slices or y >= rows or x >= columns:
                continue
            child = member(trees, first, z, y, x)
            if flags & _TYPE_B:
                if has_offspring(trees, child):
                    lis[np.uint64(count)] = child << 2 | _LIKELY
                    count += 1
            elif shift_of(trees, child) <= n and not _ran_out(coder, state):
                last_chance = (why == AFTER_NONE) & (child == last)
                if _test_pixel(coder, trees, state, child, n, LAST_CHANCE if last_chance else why):
                    why = AFTER_SIGNIFICANT
                else:
                    _enlist(state.lip, child)
        if not flags & _TYPE_B and has_offspring(trees, first):
            lis[count] = node << 2 | _TYPE_B | (_LIKELY if why == AFTER_NONE else 0)
            count += 1
    return kept


@kernel(_nrt=False)
def _refine(coder: Coder, trees: Trees, state: _State, n: int, pixels: NDArray[np.int64]) -> None:
    """Code bit n of the pixels that were in the LSP before this bit plane."""
    for plane in range(len(pixels)):
        for word in range(pixels.shape[1]):
            waiting = pixels[plane, word]
            while waiting:
                if _ran_out(coder, state):
                    return
                node = plane << PLACE_BITS | word << 6 | trailing_zeros(waiting)
                waiting &= waiting - 1
                at = split(node)
                context = contexts.refinement_context(trees, state.known, node, n)
                bit = _decide(coder, state, context, state.encoding and abs(state.source[at]) >> n & 1 != 0)
                change = ((bit - 1) << n) + (1 << n >> 1)
                state.known[at] += change if state.known[at] > 0 else -change
                if shift_of(trees, node) == n:
                    state.lsp[plane, word] ^= 1 << (node & 63)


@inline
def _test_pixel(coder: Coder, trees: Trees, state: _State, node: int, n: int, why: int) -> bool:
    """Code whether a pixel is significant. If it is, code its sign and add it to the LSP."""
    plane, place = split(node)
    value = state.source[plane, place] if state.encoding else 0
    context = contexts.pixel_context(trees, state.known, state.stacked, node, n, why)
    if not _decide(coder, state, context, abs(value) >> n != 0):
        return False
    if not _ran_out(coder, state):
        negative = _decide(coder, state, contexts.sign_context(trees, state.known, node), value < 0)
        state.known[plane, place] = (1 - 2 * negative) * (3 << n >> 1)
        contexts.note_significant(state.stacked, node, n)
        if shift_of(trees, node) < n:  # Otherwise it has no bits left to refine.
            _enlist(state.lsp, node)
    return True


@inline
def _enlist(pixels: NDArray[np.int64], node: int) -> None:
    pixels[split(node)[0], np.uint64((node & PLACE_MASK) >> 6)] |= 1 << (node & 63)


@inline
def _decide(coder: Coder, state: _State, context: int, truth: bool) -> int:
    if state.encoding:
        encode_decision(coder, state.models, context, int(truth))
        return int(truth)
    return decode_decision(coder, state.models, context)


@inline
def _ran_out(coder: Coder, state: _State) -> bool:
    return not state.encoding and exhausted(coder)
