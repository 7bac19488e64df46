"""Small blocks that between them take every branch of the predictive decoders."""

import numpy as np

from slicecodecs.layout import Layout
from slicecodecs.registry import codec_class
from tests.codecs.volumes import jumps, phantom, white_noise


def padded_phantom(shape, dtype=np.uint16, noise=3.0):
    """With flat areas, one of them broken by a single extreme sample."""
    volume = phantom(shape, dtype, noise=noise)
    volume[..., :5, :] = volume[..., :, :6] = volume.min()
    volume[..., 2, 9] = volume.max()
    return volume


BLOCKS = {
    "padded": padded_phantom((2, 1, 35, 38)),
    "colour": padded_phantom((2, 3, 11, 14), np.uint8).astype(np.uint16),
    "noise": white_noise((1, 1, 13, 15), np.uint16),
    "jumps": jumps((2, 1, 14, 13), np.uint16),
    "row": phantom((1, 1, 1, 23), np.uint16),
    "column": phantom((1, 1, 23, 1), np.uint16),
    "thin": phantom((1, 1, 2, 10), np.uint16),
}


def code_first_group(codec_id, volume, max_error=0, **options):
    """The model, the layout, the group's bytes and what the codec decodes from them."""
    kind, layout = codec_class(codec_id), Layout((len(volume),), *volume.shape[1:], int(volume.max()), max_error)
    model = kind.fit(volume, layout, kind.Options(**options))
    codec = kind(model, layout)
    box = next(layout.boxes(codec.group_slices))
    data = codec.encode(np.ascontiguousarray(volume[box.index]), box)
    return model, layout, data, codec.decode(data, box)
