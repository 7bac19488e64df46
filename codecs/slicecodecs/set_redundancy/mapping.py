"""The set mappings of chapter 6, each followed by the arithmetic coder.

One kernel both encodes and decodes. It leaves the decoded levels in the image, so that with the
quantiser in the loop the encoder predicts from just what the decoder will have.
"""

import functools
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.channel import Channel, code_unsigned
from slicecodecs.coding.decisions import new_decision_models
from slicecodecs.coding.magnitudes import bit_length, log_bucket
from slicecodecs.coding.quantiser import quantise, reconstruct
from slicecodecs.coding.range_coder import Coder, finish_decoding, finish_encoding, new_decoder, new_encoder
from slicecodecs.coding.residuals import (
    ResidualModels,
    encode_unsigned,
    fold,
    new_residual_models,
    unfold,
)
from slicecodecs.jit import inline, kernel

Image: TypeAlias = NDArray[np.uint16]  # (samples, rows, columns)
References: TypeAlias = NDArray[np.uint16]  # (the minimum and maximum images, or the average; samples, rows, columns)

_LEVEL_BITS = 16  # Section 6.2 has N = 256 levels for 8-bit images.
_BUCKETS = 40
_PRIMING_VALUES = 128


class Method(IntEnum):
    MMD = 0
    MMP1 = 1
    MMP2 = 2
    MMP3 = 3
    CENTROID = 4
    DIFFERENCE_FROM_AVERAGE = 5
    ALONE = 6  # For the reference images themselves: the median edge detector of JPEG-LS.

    @property
    def uses_min_max(self) -> bool:
        return self <= Method.MMP3


def encode_image(image: Image, method: Method, references: References, max_error: int, peak: int) -> bytes:
    encoder = new_encoder(5 * image.size)
    _code_image(_new_channel(encoder, max_error, peak, encoding=True), method, references, image.copy())
    return finish_encoding(encoder)


def decode_image(data: bytes, method: Method, references: References, max_error: int, peak: int) -> Image:
    decoder, image = new_decoder(data), np.zeros(references.shape[1:], np.uint16)
    _code_image(_new_channel(decoder, max_error, peak, encoding=False), method, references, image)
    finish_decoding(decoder)
    return image


def _new_channel(coder: Coder, max_error: int, peak: int, *, encoding: bool) -> Channel:
    return Channel(coder, _primed_models().copy(), new_decision_models(0), encoding, max_error, peak)


def _code_image(channel: Channel, method: Method, references: References, image: Image) -> None:
    for plane, low, high in zip(image, references[0], references[-1], strict=True):
        rows = np.zeros((4, plane.shape[1] + 3), np.int64)
        _code_plane(channel, int(method), low, high, plane, rows[0], rows[1:])


@kernel(_nrt=False)
def _code_plane(
    channel: Channel,
    method: int,
    minimum: NDArray[np.uint16],
    maximum: NDArray[np.uint16],
    plane: NDArray[np.uint16],
    carried: NDArray[np.int64],
    sizes: NDArray[np.int64],
) -> None:
    """The centroid methods have their average image as both `minimum` and `maximum`.

    `carried` is a row of what each pixel tells its neighbours: its level L for MMP, its error term e for
    the centroid method, otherwise its value. `sizes` is three rows of residuals' sizes. Both start as zeros.
    """
    from_maximum = False
    for y in range(plane.shape[0]):
        here, above, two_above = sizes[y % 3], sizes[(y + 2) % 3], sizes[(y + 1) % 3]
        west = north_west = carried[0]
        size = size_before = 0
        for x in range(plane.shape[1]):
            north = carried[x] if y else west
            north_west = north_west if y else west
            low = int(np.int64(minimum[y, x]))
            span = max(int(np.int64(maximum[y, x])) - low, 0)
            activity = 2 * (size + above[x + 1]) + size_before + above[x] + above[x + 2] + two_above[x + 1]
            context = _context(method, activity, span)

            level = 0
            if method == Method.MMD:
                prediction = low + span if from_maximum else low
            elif method <= Method.MMP3:
                level = _predicted_level(method, west, north, north_west)
                prediction = low + ((level * span + (1 << _LEVEL_BITS >> 1)) >> _LEVEL_BITS)
            elif method == Method.CENTROID:
                prediction = min(max(low + west, 0), channel.peak)
            elif method == Method.DIFFERENCE_FROM_AVERAGE:
                prediction = low
            else:
                prediction = min(max(west + north - north_west, min(west, north)), max(west, north))

            index = quantise(int(np.int64(plane[y, x])) - prediction, channel.max_error) if channel.encoding else 0
            if method == Method.MMD:
                inward = -1 if from_maximum else 1
                index = inward * _code_difference(channel, context, inward * index, quantise(span, channel.max_error))
            else:
                index = unfold(code_unsigned(channel, context, fold(index)))
            value = reconstruct(prediction, index, channel.max_error, channel.peak)
            plane[y, x] = value

            if method == Method.MMD:  # Section 6.1: having passed the middle, change to the other curve.
                from_maximum ^= 2 * (prediction - value if from_maximum else value - prediction) > span
            elif method <= Method.MMP3:
                west = _level(value - low, span) if span else level
            else:
                west = value - low if method == Method.CENTROID else value
            north_west, carried[x] = north, west
            size_before, size = size, abs(index)
            here[x + 1] = size


@inline
def _context(method: int, activity: int, span: int) -> int:
    if method > Method.MMP3:
        return min(log_bucket(activity, 1), _BUCKETS - 1)
    # A narrow span leaves little room for error, and one of 0 usually leaves none.
    tempered = (3 * activity + min(span, 2 * activity + 8)) >> 2
    return min(log_bucket(tempered, 1), _BUCKETS - 1) + _BUCKETS * (span == 0)


@inline
def _predicted_level(method: int, west: int, north: int, north_west: int) -> int:
    if method == Method.MMP1:
        return west
    if method == Method.MMP2:
        return (west + north) >> 1
    return min(max(west + north - north_west, 0), 1 << _LEVEL_BITS)


@inline
def _level(height: int, span: int) -> int:
    """Robust or registered references can leave a pixel outside its span. It takes the nearer end's level."""
    return int(np.int64(np.uint64(min(max(height, 0), span) << _LEVEL_BITS) // np.uint64(span)))


@inline
def _code_difference(channel: Channel, context: int, steps: int, span: int) -> int:
    """MMD's differences run from 0 to the span, and need no sign. Any outside take turns above those."""
    symbol = steps if 0 <= steps <= span else (span - 2 * steps if steps < 0 else 2 * steps - span - 1)
    symbol = code_unsigned(channel, context, symbol)
    if symbol <= span:
        return symbol
    return (symbol + span + 1) >> 1 if (symbol - span) & 1 else (span - symbol) >> 1


@functools.cache
def _primed_models() -> ResidualModels:
    """Every member starts afresh, and learning from nothing would cost a small slice a twentieth of its size."""
    models = new_residual_models(2 * _BUCKETS, 11)
    _prime(new_encoder(0), models)
    return models


@kernel()
def _prime(discard: Coder, models: ResidualModels) -> None:
    """Show each context a geometric distribution with the scale that its activity suggests."""
    for context in range(len(models)):
        bucket = context % _BUCKETS
        activity = bucket if bucket < 4 else (2 + bucket % 2) << (bucket // 2 - 1)
        for number in range(1, _PRIMING_VALUES + 1):
            sixteenths = 16 * (bit_length(number & -number) - 1) + number * 7 % 17
            encode_unsigned(discard, models, context, min((activity + 1) * sixteenths // 80, (1 << 18) - 1))
