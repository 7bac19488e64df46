"""Encodes one lossless scan of JPEG-LS. Clauses are those of ITU-T T.87."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner, kernel
from slicecodecs.recode.bits import Cursor, put_bits, scan_bytes
from slicecodecs.recode.integers import bit_length, wide
from slicecodecs.recode.reading import Words

# A.2.1. A context's A, B, C and N. In the two contexts of run interruption, B stands for Nn.
_MAGNITUDES, _BIAS, _CORRECTION, _COUNT = range(4)
_FIRST_RUN_CONTEXT, _CONTEXTS = 365, 367
_RUN_ORDERS = np.array([0] * 4 + [1] * 4 + [2] * 4 + [3] * 4 + [4, 4, 5, 5, 6, 6, 7, 7, *range(8, 16)])  # J

Lines = NDArray[np.int32]  # for each component, a line with one more sample at each end


class Parameters(NamedTuple):
    highest: int  # MAXVAL
    thresholds: tuple[int, int, int]
    reset: int
    escape_bits: int  # qbpp
    limit: int
    together: int  # components that enter and leave run mode as one: all of them if they are interleaved by sample
    interval_rows: int


def encode_scan(samples: Words, parameters: Parameters) -> bytes:
    bits = np.empty(3 * samples.size + 4, np.uint32)
    ends = np.empty(-(-len(samples) // parameters.interval_rows), np.int64)
    _encode(samples, parameters, bits, ends)
    return scan_bytes(bits, ends, stuffs_bits=True, padding=0)


@inner
def _region(gradient: np.int32, thresholds: tuple[int, int, int]) -> np.int32:
    """A.3.3"""
    size, (low, middle, high) = np.int32(abs(gradient)), thresholds
    region = np.int32((size > 0) + (size >= np.int32(low)) + (size >= np.int32(middle)) + (size >= np.int32(high)))
    return np.int32(-region) if gradient < 0 else region


@inner
def _survey(line: Lines, above: Lines, parameters: Parameters, contexts: Lines, predictions: Lines) -> None:
    """A.3 and A.4.1, for a whole line at once: with no loss, neither depends on what has been coded."""
    for x in range(len(line) - 2):
        left, corner, up, right = line[x], above[x], above[x + 1], above[x + 2]
        contexts[x + 1] = (
            81 * _region(np.int32(right - up), parameters.thresholds)
            + 9 * _region(np.int32(up - corner), parameters.thresholds)
            + _region(np.int32(corner - left), parameters.thresholds)
        )
        predictions[x + 1] = max(min(left, up), min(max(left, up), np.int32(left + up - corner)))


@inner
def _reduced(error: int, highest: int) -> int:
    """A.4.5"""
    if np.uint64(error + (highest + 1 >> 1)) > np.uint64(highest):
        error += highest + 1 if error < 0 else -highest - 1
    return error


@inner
def _golomb_order(count: int, magnitudes: int) -> int:
    """A.5.1: the least k with count << k >= magnitudes."""
    order = max(0, bit_length(magnitudes) - bit_length(count))
    return order + (count << order < magnitudes)


@inner
def _put_golomb(
    bits: NDArray[np.uint32], cursor: Cursor, value: int, order: int, limit: int, escape_bits: int
) -> Cursor:
    """A.5.3"""
    zeros = value >> order
    if zeros >= min(limit - escape_bits - 1, 32 - order):
        if zeros >= limit - escape_bits - 1:
            zeros, value, order = limit - escape_bits - 1, value - 1, escape_bits
        cursor, zeros = put_bits(bits, cursor, 0, min(zeros, 32)), zeros - min(zeros, 32)
        cursor, zeros = put_bits(bits, cursor, 0, zeros), 0
    return put_bits(bits, cursor, 1 << order | value & (1 << order) - 1, zeros + order + 1)


@inner
def _put_regular(
    bits: NDArray[np.uint32],
    cursor: Cursor,
    sample: int,
    prediction: int,
    signed_context: int,
    statistics: NDArray[np.int64],
    parameters: Parameters,
) -> Cursor:
    """Noise decides each choice here, so masks stand for the standard's branches."""
    context, flip = statistics[np.uint64(abs(signed_context))], signed_context >> 63
    magnitudes, bias, correction, count = context[_MAGNITUDES], context[_BIAS], context[_CORRECTION], context[_COUNT]
    # A.4.2 and A.4.3. Mirroring the range, where the sign is negative, keeps that off the path from sample to sample.
    mirror = parameters.highest + 1 & flip
    error = (sample ^ flip) - (prediction ^ flip) - correction
    corrected = (prediction ^ flip) + mirror + correction
    if np.uint64(corrected) > np.uint64(parameters.highest):
        error += corrected - max(0, min(parameters.highest, corrected))
    error, order = _reduced(error, parameters.highest), _golomb_order(count, magnitudes)
    mapped = (2 * error ^ error >> 63) ^ ((order == 0) & (2 * bias <= -count))  # A.5.2
    cursor = _put_golomb(bits, cursor, mapped, order, parameters.limit, parameters.escape_bits)

    magnitudes, bias = magnitudes + abs(error), bias + error  # A.6.1
    if count == parameters.reset:
        magnitudes, bias, count = magnitudes >> 1, bias >> 1, count >> 1
    count += 1
    is_high, is_low = -bias >> 63, bias + count - 1 >> 63  # A.6.2
    context[_MAGNITUDES], context[_COUNT] = magnitudes, count
    context[_BIAS] = max(1 - count, min(0, bias - (count & is_high) + (count & is_low)))
    context[_CORRECTION] = max(-128, min(127, correction - is_high + is_low))
    return cursor


@inner
def _put_run(bits: NDArray[np.uint32], cursor: Cursor, length: int, index: int, ends_line: bool) -> tuple[Cursor, int]:
    """A.7.1.2. Returns the new RUNindex too."""
    while length >= 1 << _RUN_ORDERS[index]:
        cursor, length = put_bits(bits, cursor, 1, 1), length - (1 << _RUN_ORDERS[index])
        index = min(index + 1, len(_RUN_ORDERS) - 1)
    if not ends_line:
        cursor = put_bits(bits, cursor, length, _RUN_ORDERS[index] + 1)
    elif length:
        cursor = put_bits(bits, cursor, 1, 1)
    return cursor, index


@inner
def _put_interruption(
    bits: NDArray[np.uint32],
    cursor: Cursor,
    neighbourhood: tuple[int, int, int],
    run_index: int,
    statistics: NDArray[np.int64],
    parameters: Parameters,
) -> Cursor:
    """A.7.2"""
    sample, left, up = neighbourhood
    kind = wide(left == up and parameters.together == 1)  # RItype
    context = statistics[_FIRST_RUN_CONTEXT + kind]
    magnitudes, negatives, count = context[_MAGNITUDES], context[_BIAS], context[_COUNT]
    error = _reduced(up - sample if left > up else sample - up, parameters.highest)
    order = _golomb_order(count, magnitudes + kind * (count >> 1))
    favours_positive = order == 0 and 2 * negatives < count
    mapped = 2 * abs(error) - kind - (error > 0 if favours_positive else error < 0)
    limit = parameters.limit - _RUN_ORDERS[run_index] - 1
    cursor = _put_golomb(bits, cursor, max(mapped, 0), order, limit, parameters.escape_bits)

    magnitudes, negatives = magnitudes + (mapped + 1 - kind >> 1), negatives + (error < 0)
    if count == parameters.reset:
        magnitudes, negatives, count = magnitudes >> 1, negatives >> 1, count >> 1
    context[_MAGNITUDES], context[_BIAS], context[_COUNT] = max(magnitudes, 0), negatives, count + 1
    return cursor


@inner
def _put_line(
    bits: NDArray[np.uint32],
    cursor: Cursor,
    lines: tuple[Lines, Lines, Lines, Lines],
    run_index: int,
    statistics: NDArray[np.int64],
    parameters: Parameters,
    together: int,
) -> tuple[Cursor, int]:
    """Of the components that are coded together. Returns the new RUNindex too."""
    line, above, contexts, predictions = lines
    x, end = 1, line.shape[1] - 1
    while x < end:
        at, is_flat = np.uint64(x), True
        for component in range(together):
            is_flat &= contexts[component, at] == 0
        if not is_flat:
            for component in range(together):
                sample, prediction = wide(line[component, at]), wide(predictions[component, at])
                context = wide(contexts[component, at])
                cursor = _put_regular(bits, cursor, sample, prediction, context, statistics, parameters)
            x += 1
            continue

        start = x
        while x < end and is_flat:
            for component in range(together):
                is_flat &= line[component, x] == line[component, x - 1]
            x += is_flat
        cursor, run_index = _put_run(bits, cursor, x - start, run_index, x == end)
        if x < end:
            for component in range(together):
                around = wide(line[component, x]), wide(line[component, x - 1]), wide(above[component, x])
                cursor = _put_interruption(bits, cursor, around, run_index, statistics, parameters)
            x, run_index = x + 1, max(0, run_index - 1)
    return cursor, run_index


@kernel(no_cfunc_wrapper=True)
def _encode(samples: Words, parameters: Parameters, bits: NDArray[np.uint32], ends: NDArray[np.int64]) -> None:
    rows, columns, components = samples.shape
    work = np.zeros((4, components, columns + 2), np.int32)
    statistics, run_indexes = np.empty((_CONTEXTS, 4), np.int64), np.empty(components, np.int64)
    cursor, contexts, predictions = (0, 0), work[2], work[3]
    for row in range(rows):
        line, above = work[row & 1], work[~row & 1]
        if row % parameters.interval_rows == 0:  # A.2.1
            work.fill(0)
            run_indexes.fill(0)
            for context in statistics:
                context[_MAGNITUDES], context[_COUNT] = max(2, parameters.highest + 33 >> 6), 1
                context[_BIAS] = context[_CORRECTION] = 0
        for component in range(components):
            for x in range(columns):
                line[component, x + 1] = samples[row, x, component]
            line[component, 0], above[component, columns + 1] = above[component, 1], above[component, columns]
            _survey(line[component], above[component], parameters, contexts[component], predictions[component])
        if parameters.together > 1:
            lines = line, above, contexts, predictions
            cursor, run_indexes[0] = _put_line(bits, cursor, lines, run_indexes[0], statistics, parameters, components)
        else:
            for first in range(components):
                lines = line[first:], above[first:], contexts[first:], predictions[first:]
                cursor, run_indexes[first] = _put_line(
                    bits, cursor, lines, run_indexes[first], statistics, parameters, 1
                )
        ends[row // parameters.interval_rows] = cursor[1]
    put_bits(bits, cursor, 0, 0)
