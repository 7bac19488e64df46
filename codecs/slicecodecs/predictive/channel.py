"""What DPCM, HINT and SMAR share: the quantiser in the loop, and the entropy coding that the paper leaves open.

Each method has one kernel that both encodes and decodes. It works on the image in place and leaves the
decoded levels there, so the encoder predicts from just what the decoder will have (equations 1b, 1c and 3).
"""

from abc import abstractmethod

import numpy as np

from slicecodecs.codec import Block, Codec
from slicecodecs.coding.channel import Channel, code_repeat
from slicecodecs.coding.decisions import new_decision_models
from slicecodecs.coding.magnitudes import log_bucket
from slicecodecs.coding.range_coder import Coder, finish_decoding, finish_encoding, new_decoder, new_encoder
from slicecodecs.coding.residuals import new_residual_models
from slicecodecs.fields import FieldReader
from slicecodecs.jit import inline
from slicecodecs.layout import Box, Layout
from slicecodecs.predictive.groups import slices_within
from slicecodecs.predictive.neighbours import Image, Plane, all_equal, at, level, nearest_four

BUCKETS = 48  # of activity; a family of contexts has one for each
_FAMILIES = 6
REPEATED = -1  # in place of a context


class ChannelCodec(Codec):
    """Codes a group's images one after another through one channel. There is no model."""

    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        FieldReader(model).finish()
        self.group_slices = slices_within(layout, 1 << 21)

    @abstractmethod
    def code_image(self, channel: Channel, image: Image) -> None:
        """Encode or decode the image, and leave the decoded levels in it."""

    def encode(self, block: Block, box: Box) -> bytes:
        encoder = new_encoder(32 * block.size)
        self._code(encoder, block.copy(), encoding=True)
        return finish_encoding(encoder)

    def decode(self, data: bytes, box: Box) -> Block:
        decoder, block = new_decoder(data), np.zeros(self.layout.block_shape(box), np.uint16)
        self._code(decoder, block, encoding=False)
        finish_decoding(decoder)
        return block

    def _code(self, coder: Coder, block: Block, encoding: bool) -> None:
        models = new_residual_models(_FAMILIES * BUCKETS, 11), new_decision_models(_FAMILIES * BUCKETS)
        channel = Channel(coder, *models, encoding, self.layout.max_error, self.layout.peak)
        for image in block.reshape(-1, *block.shape[2:]):
            self.code_image(channel, image)


@inline
def bucket_of(activity: int) -> int:
    return min(log_bucket(activity, 1), BUCKETS - 1)


@inline
def _raster_activity(sizes: Plane, y: int, x: int) -> int:
    """The sizes of the residuals at twelve neighbours, weighted by nearness."""
    nearest = at(sizes, y, x - 1) + at(sizes, y - 1, x)
    near = at(sizes, y - 1, x - 1) + at(sizes, y - 1, x + 1)
    far = at(sizes, y, x - 2) + at(sizes, y - 2, x) + at(sizes, y - 1, x - 2) + at(sizes, y - 1, x + 2)
    farthest = at(sizes, y - 2, x - 1) + at(sizes, y - 2, x + 1) + at(sizes, y - 2, x + 2) + at(sizes, y, x - 3)
    return 4 * nearest + 2 * near + far + farthest


@inline
def start_in_raster(channel: Channel, image: Image, sizes: Plane, y: int, x: int) -> int:
    """The context for the sample's residual, or REPEATED if it is in a flat area and has now been coded."""
    west, north_west, north, north_east = nearest_four(image, y, x)
    context = bucket_of(_raster_activity(sizes, y, x))
    if not all_equal(west, north_west, north, north_east):
        return context
    if code_repeat(channel, context, level(image, y, x), west):
        image[y, x] = west
        return REPEATED
    return context + BUCKETS
