"""`dpcm`: Das, Neuhoff and Lin, section 2.1."""

from slicecodecs.coding.channel import Channel, code_level
from slicecodecs.jit import kernel
from slicecodecs.predictive.channel import REPEATED, ChannelCodec, start_in_raster
from slicecodecs.predictive.neighbours import Image, Plane, level, nearest_four, new_plane, put


class Dpcm(ChannelCodec):
    def code_image(self, channel: Channel, image: Image) -> None:
        code_dpcm(channel, image)


def code_dpcm(channel: Channel, image: Image) -> None:
    """Uses the first two families of contexts."""
    _code(channel, image, new_plane(image))


@kernel()
def _code(channel: Channel, image: Image, sizes: Plane) -> None:
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            west, north_west, north, _ = nearest_four(image, y, x)
            context = start_in_raster(channel, image, sizes, y, x)
            if context == REPEATED:
                continue
            # Equation 1a, exactly: ρ = 0.95 = 380 / 400 and ρ² = 361 / 400.
            prediction = max(380 * (west + north) - 361 * north_west + 200, 0) // 400
            image[y, x], size = code_level(channel, context, level(image, y, x), prediction)
            put(sizes, y, x, size)
