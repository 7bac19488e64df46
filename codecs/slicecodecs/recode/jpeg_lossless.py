"""Lossless JPEG with Huffman coding (ITU-T T.81 annex H). The recipe is its markers, and its encoder's habits."""

import enum
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError
from slicecodecs.fields import FieldReader
from slicecodecs.jit import inner, kernel
from slicecodecs.recode.bits import Cursor, put_bits, scan_bytes
from slicecodecs.recode.huffman import CODE, LENGTH, codes_for, decoding_tables
from slicecodecs.recode.integers import bit_length, wide
from slicecodecs.recode.markers import Scan, scans_in, skeleton_of, with_scans
from slicecodecs.recode.reading import Reading, Shape, Words, check_shape, components_of

_RESTART = re.compile(rb"\xff[\xd0-\xd7]")


class Habit(enum.IntFlag):
    PADS_WITH_ZEROS = 1  # and not with ones, as F.1.2.3 says
    WRITES_BITS_FOR_16 = 2  # H.1.2.2 has no additional bits after category 16.
    EXCEEDS_PRECISION = 4  # Its samples use all 16 bits, whatever its header says.


class _Coding(NamedTuple):
    predictor: int
    first_prediction: int
    interval_rows: int
    has_bits_for_16: bool


def readings(frame: bytes, shape: Shape | None, decoded: NDArray[Any] | None) -> Iterator[Reading]:
    scans = scans_in(frame)
    check_shape(scans[0].frame.shape, shape)
    skeleton, tried = skeleton_of(frame, scans), False
    for samples, habits in _candidates(frame, scans, decoded):
        if not _is_noise(samples, len(frame)):
            tried = True
            yield Reading(samples, bytes([habits]) + skeleton)
            yield Reading(samples, bytes([habits | Habit.PADS_WITH_ZEROS]) + skeleton)
    if not tried:
        raise RecodeError("The frame is faulty: it does not decode, or decodes to noise.")


def join(words: Words, fields: FieldReader) -> bytes:
    habits, skeleton = Habit(fields.unsigned(0, 7)), fields.raw(fields.remaining)
    scans = scans_in(skeleton)
    check_shape(scans[0].frame.shape, words.shape)

    def code(scan: Scan) -> bytes:
        coding, precision = _coding_of(scan, habits), 16 if Habit.EXCEEDS_PRECISION in habits else scan.frame.precision
        lines = components_of(words, scan.components, precision).reshape(len(words), -1)
        lines >>= _point_transform(scan)
        bits, ends = np.empty(lines.size + 2, np.uint32), np.empty(-(-len(lines) // coding.interval_rows), np.int64)
        _encode(lines, codes_for(scan), coding, bits, ends)
        return scan_bytes(bits, ends, stuffs_bits=False, padding=0 if Habit.PADS_WITH_ZEROS in habits else 0xFF)

    return with_scans(skeleton, scans, code)


def _candidates(frame: bytes, scans: list[Scan], decoded: NDArray[Any] | None) -> Iterator[tuple[NDArray[Any], Habit]]:
    if decoded is not None:
        yield decoded, Habit(0)
    for habits in (Habit(0), Habit.WRITES_BITS_FOR_16):
        if (words := _decode_frame(frame, scans, habits)) is None:
            continue
        precision = scans[0].frame.precision
        if int(words.max()) >> precision:
            yield words, habits | Habit.EXCEEDS_PRECISION
        elif decoded is None or habits or ((decoded.astype(np.uint16) ^ words) & (1 << precision) - 1).any():
            yield words.astype(np.uint8) if precision <= 8 else words, habits


def _is_noise(samples: NDArray[Any], frame_bytes: int) -> bool:
    """A faulty stream may rebuild exactly from samples that are no picture, and that take more room than it does."""
    step = max(1, len(samples) // 16)
    below = samples[1::step].astype(np.int16)
    above = samples[::step][: len(below)].astype(np.int16)
    across, down = np.diff(below, axis=1), (below - above)[:, 1:]
    errors = np.abs(np.stack([across, down, across - np.diff(above, axis=1)]).astype(np.float32)).min(axis=0)
    return errors.size > 0 and float(np.log2(1 + errors).mean()) > 8 * frame_bytes / samples.size


def _point_transform(scan: Scan) -> int:
    return scan.parameters[2] & 15


def _coding_of(scan: Scan, habits: Habit) -> _Coding:
    (rows, columns, _), bits = scan.frame.shape, scan.frame.precision - _point_transform(scan)
    if not 1 <= scan.parameters[0] <= 7 or bits < 1 or scan.restart_interval % columns:
        raise RecodeError("The frame has a predictor, point transform or restart interval that JPEG does not allow.")
    return _Coding(
        predictor=scan.parameters[0],
        first_prediction=1 << bits - 1,
        interval_rows=scan.restart_interval // columns or rows,
        has_bits_for_16=Habit.WRITES_BITS_FOR_16 in habits,
    )


def _decode_frame(frame: bytes, scans: list[Scan], habits: Habit) -> Words | None:
    rows, columns, _ = shape = scans[0].frame.shape
    words = np.empty(shape, np.uint16)
    for scan in scans:
        coding, codes = _coding_of(scan, habits), codes_for(scan)
        lines, categories = np.empty((rows, columns * len(codes)), np.uint16), decoding_tables(codes)
        intervals, starts = _RESTART.split(frame[scan.data]), range(0, rows, coding.interval_rows)
        if len(intervals) < len(starts):
            return None
        for row, interval in zip(starts, intervals, strict=False):
            data = np.frombuffer(interval.replace(b"\xff\0", b"\xff"), np.uint8)
            if not _decode(data, codes, categories, coding, lines[row : row + coding.interval_rows]):
                return None
        words[..., scan.components] = lines.reshape(rows, columns, -1) << _point_transform(scan)
    return words


@inner
def _predict(line: Words, above: Words, x: int, step: int, is_first: bool, coding: _Coding) -> int:
    """H.1.2.1 and table H.1. `step` is the distance to the sample on the left."""
    if x < step:
        return coding.first_prediction if is_first else wide(above[np.uint64(x)])
    left, predictor = wide(line[np.uint64(x - step)]), coding.predictor
    if is_first or predictor == 1:
        return left
    up, corner = wide(above[np.uint64(x)]), wide(above[np.uint64(x - step)])
    if predictor <= 3:
        return up if predictor == 2 else corner
    if predictor <= 5:
        return left + (up - corner >> predictor - 4)
    return up + (left - corner >> 1) if predictor == 6 else left + up >> 1


@inner
def _put_line(
    bits: NDArray[np.uint32],
    cursor: Cursor,
    line: Words,
    above: Words,
    is_first: bool,
    codes: NDArray[np.int64],
    step: int,
    coding: _Coding,
) -> Cursor:
    component, most_extra = 0, 31 if coding.has_bits_for_16 else 15
    for x in range(len(line)):
        # H.1.2.2: the difference is modulo 2**16, and a negative one is written less one.
        difference = wide(np.int16(wide(line[x]) - _predict(line, above, x, step, is_first, coding)))
        category = bit_length(abs(difference))
        extra, entry = category & most_extra, codes[np.uint64(component), np.uint64(category)]
        value = entry[CODE] << extra | difference + (difference >> 63) & (1 << extra) - 1
        cursor = put_bits(bits, cursor, value, entry[LENGTH] + extra)
        component = component + 1 if component + 1 < step else 0
    return cursor


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _encode(
    lines: Words, codes: NDArray[np.int64], coding: _Coding, bits: NDArray[np.uint32], ends: NDArray[np.int64]
) -> None:
    cursor, step = (0, 0), len(codes)
    for row in range(len(lines)):
        line, above, is_first = lines[row], lines[max(row - 1, 0)], row % coding.interval_rows == 0
        if step == 1 and coding.predictor == 1:  # the commonest case, which the compiler can then make the most of
            cursor = _put_line(bits, cursor, line, above, is_first, codes, 1, _Coding(1, coding[1], 0, coding[3]))
        else:
            cursor = _put_line(bits, cursor, line, above, is_first, codes, step, coding)
        ends[row // coding.interval_rows] = cursor[1]
    put_bits(bits, cursor, 0, 0)


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _decode(
    data: NDArray[np.uint8], codes: NDArray[np.int64], categories: NDArray[np.int8], coding: _Coding, lines: Words
) -> bool:
    """One restart interval. False if its bits run out, or have a code that the table lacks."""
    window = held = at = 0
    for row in range(len(lines)):
        line, above = lines[row], lines[max(row - 1, 0)]
        for x in range(len(line)):
            while held < 32:
                window, held, at = window << 8 | (data[at] if at < len(data) else 0xFF), held + 8, at + 1
            component = x % len(codes)
            category = wide(categories[component, window >> held - 16 & 0xFFFF])
            if category < 0 or at > len(data) + 8:
                return False
            held -= codes[component, category, LENGTH]
            difference = 0x8000
            if category < 16 or coding.has_bits_for_16:
                held -= category
                difference = window >> held & (1 << category) - 1
                if 2 * difference < 1 << category:  # F.12
                    difference -= (1 << category) - 1
            line[x] = _predict(line, above, x, len(codes), row == 0, coding) + difference & 0xFFFF
    return True
