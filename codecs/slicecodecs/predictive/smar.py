"""`smar`: the space-varying multiplicative autoregressive coder. Das, Neuhoff and Lin, section 2.3."""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.coding.channel import Channel, code_integer, code_level
from slicecodecs.jit import inline, kernel
from slicecodecs.predictive.channel import BUCKETS, REPEATED, ChannelCodec, start_in_raster
from slicecodecs.predictive.mar_model import BLOCK, FRACTION_BITS, MOST_COEFFICIENT, SUPPORT, expand, local_mean
from slicecodecs.predictive.neighbours import Image, Plane, at, level, nearest_four, new_plane, put
from slicecodecs.predictive.rplr import estimate_coefficients

_COEFFICIENT_CONTEXT = 2 * BUCKETS
_TAP_BITS = 4 * FRACTION_BITS


class Smar(ChannelCodec):
    def code_image(self, channel: Channel, image: Image) -> None:
        coefficients = np.zeros((-(-image.shape[0] // BLOCK), -(-image.shape[1] // BLOCK), 4), np.int64)
        if channel.encoding:
            estimate_coefficients(image, channel.max_error, coefficients)
        _code_coefficients(channel, coefficients.reshape(-1, 4))
        _code_levels(channel, image, expand(coefficients), new_plane(image), new_plane(image))


@kernel()
def _code_coefficients(channel: Channel, coefficients: NDArray[np.int64]) -> None:
    """Each as a change from the block before."""
    for block in range(len(coefficients)):
        for factor in range(4):
            before = coefficients[block - 1, factor] if block else 0
            change = code_integer(channel, _COEFFICIENT_CONTEXT, coefficients[block, factor] - before)
            coefficients[block, factor] = min(max(before + change, -MOST_COEFFICIENT), MOST_COEFFICIENT)


@kernel()
def _code_levels(channel: Channel, image: Image, taps: NDArray[np.int64], zero_mean: Plane, sizes: Plane) -> None:
    """Equations 14a to 14h. The scan is by whole rows, so that every block has its north-eastern neighbours."""
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            west, north_west, north, north_east = nearest_four(image, y, x)
            context = start_in_raster(channel, image, sizes, y, x)
            if context == REPEATED:
                continue
            mean = local_mean(west, north_west, north, north_east)
            prediction = mean + _predict(taps[y // BLOCK, x // BLOCK], zero_mean, y, x)
            decoded, size = code_level(channel, context, level(image, y, x), prediction)
            image[y, x] = decoded
            put(zero_mean, y, x, decoded - mean)
            put(sizes, y, x, size)


@inline
def _predict(taps: NDArray[np.int64], zero_mean: Plane, y: int, x: int) -> int:
    """Equations 14c and 14d."""
    total = 1 << (_TAP_BITS - 1)
    for tap in range(len(SUPPORT)):
        total += taps[tap] * at(zero_mean, y + SUPPORT[tap, 0], x + SUPPORT[tap, 1])
    return total >> _TAP_BITS
