"""Pictures, and frames made of them."""

import imagecodecs
import numpy as np

from slicecodecs import join_frame, split_frame
from tests.codecs.recode import plain_jpeg, plain_rle
from tests.codecs.volumes import jumps, phantom, white_noise


def picture(shape=(21, 26, 1), dtype=np.uint16, seed=0):
    """Anatomy, with a flat corner for runs, and a band of noise and of the extremes."""
    rows, columns, samples = shape
    values = np.moveaxis(phantom((samples, rows, columns), dtype, seed), 0, 2).copy()
    values[: rows // 2, : columns // 2] = values[0, 0]
    values[-2:-1] = white_noise((1, columns, samples), dtype, seed)
    values[-1:] = jumps((1, columns, samples), dtype, seed)
    return values


def squeezed(samples):
    return samples[..., 0] if samples.shape[2] == 1 else samples


def openjpeg(samples, **options):
    return bytes(imagecodecs.jpeg2k_encode(squeezed(samples), **{"codecformat": "j2k", "reversible": True} | options))


def baseline(samples):
    return bytes(imagecodecs.jpeg8_encode(squeezed(samples), level=90))


def assert_rebuilt_unaided(frame, samples):
    """Our encoder writes the very bytes, so that the patch is empty. Returns the recipe."""
    found, recipe = split_frame(frame, samples.shape)
    np.testing.assert_array_equal(found, samples)
    assert recipe[1] == 0
    assert join_frame(found, recipe) == frame
    assert split_frame(frame, decoded=samples).samples is samples
    return recipe


def one_of_each():
    """Name -> frame and shape."""
    grey, colour = picture(), picture((19, 22, 3), np.uint8)
    return {
        "jpeg-lossless": (plain_jpeg.lossless_jpeg(colour, 8, 6, restart_rows=4), colour.shape),
        "jpeg-ls": (plain_jpeg.jpeg_ls(colour, 8, 2, 7, (255, 2, 9, 30, 64)), colour.shape),
        "jpeg-ls-grey": (plain_jpeg.jpeg_ls(grey, 16), grey.shape),
        "jpeg-2000": (openjpeg(colour, mct=True), colour.shape),
        "rle": (plain_rle.rle(grey), grey.shape),
        "baseline": (baseline(colour), colour.shape),
    }
