"""Sets of similar images for the SRC tests."""

import numpy as np

from slicecodecs.decoder import Decoder
from slicecodecs.head import parse_head


def kinds_of(labels, shape=(24, 28), noise=2.0, seed=0):
    """Images with the same label share a random texture, which only their set can predict."""
    rng = np.random.default_rng(seed)
    textures = rng.integers(100, 1100, (max(labels) + 1, *shape))
    return (textures[list(labels)] + rng.normal(0, noise, (len(labels), *shape))).round().astype(np.uint16)


def blobs(shape, down=0.0, right=0.0, angle=0.0, scale=1.0):
    """One scene of large and small blobs, seen from the given position."""
    rng = np.random.default_rng(1)
    y, x = np.indices(shape) - np.array(shape)[:, None, None] // 2
    cos, sin = scale * np.cos(angle), scale * np.sin(angle)
    y, x, side = cos * y + sin * x + down, cos * x - sin * y + right, min(shape)
    image = np.zeros(shape)
    for radius in [side / 9] * 5 + [1.5] * 60:
        centre_y, centre_x = rng.uniform(-side / 4, side / 4, 2)
        image += 600 * np.exp(-((y - centre_y) ** 2 + (x - centre_x) ** 2) / radius**2)
    return image.round().astype(np.uint16)


def codec_of(data):
    return Decoder(parse_head(data)).codec
