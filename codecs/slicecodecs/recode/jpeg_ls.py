"""Lossless JPEG-LS (ITU-T T.87). The recipe is its markers."""

import struct
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError
from slicecodecs.fields import FieldReader
from slicecodecs.recode.jpeg_ls_scan import Parameters, encode_scan
from slicecodecs.recode.markers import PRESET_PARAMETERS, Scan, scans_in, skeleton_of, with_scans
from slicecodecs.recode.reading import Reading, Shape, Words, check_shape, components_of

_BY_SAMPLE = 2  # the interleave mode
_DEFAULT_RESET = 64


def readings(frame: bytes, shape: Shape | None, decoded: NDArray[Any] | None) -> Iterator[Reading]:
    scans = scans_in(frame)
    check_shape(found := scans[0].frame.shape, shape)
    if any(scan.parameters[0] for scan in scans):
        raise RecodeError("The frame is near-lossless JPEG-LS.")
    if decoded is None:
        try:
            decoded = imagecodecs.jpegls_decode(frame)
        except (RuntimeError, ValueError) as error:
            raise RecodeError(f"The frame does not decode: {error}.") from None
        decoded = decoded.reshape(found) if decoded.shape[:2] == found[:2] else np.moveaxis(decoded, 0, 2)
    for ignores_highest in (False, True):
        yield Reading(decoded, bytes([ignores_highest]) + skeleton_of(frame, scans))


def join(words: Words, fields: FieldReader) -> bytes:
    ignores_highest, skeleton = bool(fields.unsigned(0, 1)), fields.raw(fields.remaining)
    scans = scans_in(skeleton)
    check_shape(scans[0].frame.shape, words.shape)

    def code(scan: Scan) -> bytes:
        samples = components_of(words, scan.components, scan.frame.precision)
        return encode_scan(samples, _parameters_of(scan, ignores_highest))

    return with_scans(skeleton, scans, code)


def _parameters_of(scan: Scan, ignores_highest: bool) -> Parameters:
    """C.2.4.1.1. CharLS takes its thresholds from the preset MAXVAL, but its range from the precision."""
    presets, full = (0, 0, 0, 0, 0), (1 << scan.frame.precision) - 1
    for marker, segment in scan.tables:
        if marker == PRESET_PARAMETERS and segment[0] == 1:
            presets = struct.unpack_from(">5H", segment, 1)
    highest = presets[0] or full
    low, middle, high = (given or usual for given, usual in zip(presets[1:4], _thresholds(highest), strict=True))
    if not low <= middle <= high or highest > full or presets[4] in (1, 2):
        raise RecodeError("The frame has preset parameters that JPEG-LS does not allow.")
    highest = full if ignores_highest else highest
    bits = max(2, highest.bit_length())
    return Parameters(
        highest=highest,
        thresholds=(low, middle, high),
        reset=presets[4] or _DEFAULT_RESET,
        escape_bits=highest.bit_length(),
        limit=2 * (bits + max(8, bits)),
        together=len(scan.components) if scan.parameters[1] == _BY_SAMPLE else 1,
        interval_rows=scan.restart_interval or scan.frame.shape[0],
    )


def _thresholds(highest: int) -> list[int]:
    """C.2.4.1.1.1, with NEAR = 0."""
    if highest >= 128:
        factor = (min(highest, 4095) + 128) // 256
        wanted = factor + 2, 4 * factor + 3, 17 * factor + 4
    else:
        factor = 256 // (highest + 1)
        wanted = max(2, 3 // factor), max(3, 7 // factor), max(4, 21 // factor)
    thresholds = [1]
    for value in wanted:
        thresholds.append(value if thresholds[-1] <= value <= highest else thresholds[-1])
    return thresholds[1:]
