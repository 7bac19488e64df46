"""`hint`: hierarchical interpolation. Das, Neuhoff and Lin, section 2.2."""

from slicecodecs.coding.channel import Channel, code_level, code_repeat
from slicecodecs.jit import inline, kernel
from slicecodecs.predictive.channel import BUCKETS, ChannelCodec, bucket_of
from slicecodecs.predictive.dpcm import code_dpcm
from slicecodecs.predictive.neighbours import Image, Plane, all_equal, at, level, new_plane, put

# P1 to P4 each double the samples: how far a new sample is from its four neighbours, and whether diagonally.
_RESOLUTIONS = ((2, True), (2, False), (1, True), (1, False))


class Hint(ChannelCodec):
    def code_image(self, channel: Channel, image: Image) -> None:
        coarsest = image[::4, ::4].copy()  # P0
        code_dpcm(channel, coarsest)
        image[::4, ::4] = coarsest
        sizes = new_plane(image)
        for reach, diagonal in _RESOLUTIONS:
            _code_resolution(channel, image, sizes, reach, diagonal)


@kernel()
def _code_resolution(channel: Channel, image: Image, sizes: Plane, reach: int, diagonal: bool) -> None:
    family = 2 if diagonal else 4
    step = 2 * channel.max_error + 1
    for y in range(reach if diagonal else 0, image.shape[0], 2 * reach if diagonal else reach):
        for x in range(reach if diagonal or y & reach == 0 else 0, image.shape[1], 2 * reach):
            a, b, c, d = _corners(image, y, x, reach) if diagonal else _sides(image, y, x, reach)
            spread = max(a, b, c, d) - min(a, b, c, d)
            context = family * BUCKETS + bucket_of(_activity(sizes, y, x, reach, diagonal) + 2 * spread // step)
            if all_equal(a, b, c, d):
                if code_repeat(channel, context, level(image, y, x), a):
                    image[y, x] = a
                    continue
                context += BUCKETS
            image[y, x], size = code_level(channel, context, level(image, y, x), (a + b + c + d + 2) >> 2)
            put(sizes, y, x, size)


@inline
def _corners(image: Image, y: int, x: int, reach: int) -> tuple[int, int, int, int]:
    """Positions past the last row or column are mirrored about the sample."""
    up, down = _either_side(y, reach, image.shape[0])
    left, right = _either_side(x, reach, image.shape[1])
    return level(image, up, left), level(image, up, right), level(image, down, left), level(image, down, right)


@inline
def _sides(image: Image, y: int, x: int, reach: int) -> tuple[int, int, int, int]:
    """As `_corners`. An image too thin to have one of the pairs uses the other twice."""
    up, down = _either_side(y, reach, image.shape[0])
    left, right = _either_side(x, reach, image.shape[1])
    if up < 0:
        return level(image, y, left), level(image, y, right), level(image, y, left), level(image, y, right)
    if left < 0:
        return level(image, up, x), level(image, down, x), level(image, up, x), level(image, down, x)
    return level(image, up, x), level(image, down, x), level(image, y, left), level(image, y, right)


@inline
def _either_side(position: int, reach: int, length: int) -> tuple[int, int]:
    """Both are negative if neither exists."""
    after = position + reach if position + reach < length else position - reach
    return position - reach if position >= reach else after, after


@inline
def _activity(sizes: Plane, y: int, x: int, reach: int, diagonal: bool) -> int:
    """The sizes of the residuals nearby: four of this resolution, and the coarser ones around the sample."""
    far = 2 * reach
    straight = at(sizes, y, x - far) + at(sizes, y - far, x)
    if diagonal:
        corners = at(sizes, y - reach, x - reach) + at(sizes, y - reach, x + reach)
        corners += at(sizes, y + reach, x - reach) + at(sizes, y + reach, x + reach)
        return 3 * straight + 2 * (at(sizes, y - far, x - far) + at(sizes, y - far, x + far)) + corners
    sides = at(sizes, y - reach, x) + at(sizes, y + reach, x) + at(sizes, y, x - reach) + at(sizes, y, x + reach)
    return 3 * (at(sizes, y - reach, x - reach) + at(sizes, y - reach, x + reach)) + 2 * straight + sides
