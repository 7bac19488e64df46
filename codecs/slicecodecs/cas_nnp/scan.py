"""Codes images with given networks: both levels of prediction, then section 3.2's entropy coding."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.cas_nnp.linear import INPUTS, gather, linear_prediction
from slicecodecs.cas_nnp.network import HIDDEN, predict_error
from slicecodecs.cas_nnp.predictor import Predictor
from slicecodecs.cas_nnp.texture import CONTEXTS, context_of, measure, region_of
from slicecodecs.codec import Block
from slicecodecs.coding.channel import Channel, code_integer, code_repeat
from slicecodecs.coding.decisions import new_decision_models
from slicecodecs.coding.quantiser import quantise, reconstruct
from slicecodecs.coding.range_coder import Coder
from slicecodecs.coding.residuals import decode_unsigned, encode_unsigned, fold, new_residual_models, unfold
from slicecodecs.jit import inline, kernel
from slicecodecs.layout import Layout
from slicecodecs.predictive.neighbours import Image, Plane, all_equal, level, nearest_four, new_plane, put

_BORDER, _TAIL = CONTEXTS, CONTEXTS + 1  # the symbol sets beside the 13 contexts
_ESCAPE = 0
_TAIL_DEVIATIONS = 4
_SPREAD_MEMORY = 1024


def code_block(coder: Coder, block: Block, predictor: Predictor, layout: Layout, *, encoding: bool) -> None:
    """Encode or decode the block, and leave the decoded levels in it."""
    models = new_residual_models(_TAIL + 1), new_decision_models(_TAIL)
    channel = Channel(coder, *models, encoding, layout.max_error, layout.peak)
    fixed, spreads = predictor.networks.fixed_point(), np.zeros((_TAIL, 2), np.int64)
    template, sums = np.zeros(INPUTS, np.int32), np.zeros(HIDDEN, np.int64)
    for image in block.reshape(-1, *block.shape[2:]):
        _code_image(channel, image, new_plane(image), fixed, predictor.thresholds, spreads, template, sums)


@kernel()
def _code_image(
    channel: Channel,
    image: Image,
    errors: Plane,
    networks: NDArray[np.int32],
    thresholds: NDArray[np.int64],
    spreads: NDArray[np.int64],
    template: NDArray[np.int32],
    sums: NDArray[np.int64],
) -> None:
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            west, north_west, north, north_east = nearest_four(image, y, x)
            gather(errors, y, x, template)
            variance, within = measure(template)
            context = context_of(variance, within, thresholds) if y and x else _BORDER
            if all_equal(west, north_west, north, north_east) and code_repeat(
                channel, context, level(image, y, x), west
            ):
                image[y, x] = west
                continue
            linear = linear_prediction(west, north_west, north, north_east)
            correction = predict_error(networks[region_of(variance, within, thresholds)], template, sums)
            prediction = min(max((256 * linear + correction + 512) >> 10, 0), channel.peak)
            image[y, x] = _code_remapped(channel, spreads, context, level(image, y, x), prediction)
            put(errors, y, x, 4 * level(image, y, x) - linear)


@inline
def _code_remapped(channel: Channel, spreads: NDArray[np.int64], context: int, level: int, prediction: int) -> int:
    """Section 3.2.2: given the prediction only `span` indices can occur, so they are coded modulo that."""
    max_error, step = channel.max_error, 2 * channel.max_error + 1
    span = (channel.peak + 2 * max_error) // step + 1
    index = quantise(level - prediction, max_error) if channel.encoding else 0
    if index < -(span >> 1):
        index += span
    elif index >= span - (span >> 1):
        index -= span
    index = _code_truncated(channel, spreads, context, index)
    if prediction + index * step < -max_error:
        index += span
    elif prediction + index * step > channel.peak + max_error:
        index -= span
    return reconstruct(prediction, index, max_error, channel.peak)


@inline
def _code_truncated(channel: Channel, spreads: NDArray[np.int64], context: int, index: int) -> int:
    """Section 3.2.3: an index beyond four standard deviations of its context escapes to a set of its own."""
    if channel.encoding:
        symbol = _ESCAPE if _in_tail(spreads[context], index) else 1 + fold(index)
        encode_unsigned(channel.coder, channel.residuals, context, symbol)
    else:
        symbol = decode_unsigned(channel.coder, channel.residuals, context)
    return code_integer(channel, _TAIL, index) if symbol == _ESCAPE else unfold(symbol - 1)


@inline
def _in_tail(spread: NDArray[np.int64], index: int) -> bool:
    """`spread` is the count and the sum of squares of a context's recent indices. Only the encoder needs it."""
    if spread[0] == _SPREAD_MEMORY:
        spread[0] >>= 1
        spread[1] >>= 1
    spread[0] += 1
    spread[1] += index * index
    return bool(index * index * spread[0] > _TAIL_DEVIATIONS**2 * spread[1])
