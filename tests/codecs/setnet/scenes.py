"""Kinds of image that setnet treats apart."""

import numpy as np

from tests.codecs.volumes import phantom


def padded(shape, level=-2000, noise=3.0):
    """A round field of view, as in CT."""
    y, x = np.indices(shape[-2:])
    outside = np.hypot(y / shape[-2] - 0.5, x / shape[-1] - 0.5) > 0.5
    return np.where(outside, level, phantom(shape, noise=noise)).astype(np.int16)


def labels(shape):
    z, y, x = np.indices(shape)
    return ((np.hypot(y - 20 - z, x - 24) < 15) + 6 * (np.hypot(y - 30, x - 40 + z) < 9)).astype(np.uint8)


def time_series(times, shape):
    """Volume after volume of one finely grained scene, with a little fresh noise in each."""
    rng = np.random.default_rng(0)
    scene = rng.normal(1000, 60, shape)
    return (scene + rng.normal(0, 2, (times, *shape))).reshape(-1, *shape[1:]).astype(np.uint16)


def colour_mapped(levels):
    """A byte as a colour along a path that grows brighter and then darker."""
    ramp = levels.astype(int)
    return np.stack([ramp, 255 - abs(2 * ramp - 255), 255 - ramp], -1).astype(np.uint8)


def screen(shape, seed=0):
    """Colour frames of text, in a font of six letters, with a noisy picture in one corner."""
    rng = np.random.default_rng(seed)
    font = np.pad(rng.random((6, 6, 4)) < 0.5, ((0, 0), (1, 1), (1, 1)))
    letters = font[rng.integers(6, size=(shape[1] // 8 + 1, shape[2] // 6 + 1))]
    ink = letters.transpose(0, 2, 1, 3).reshape(len(letters) * 8, -1)[: shape[1], : shape[2]]
    frames = np.repeat(np.where(ink[None, :, :, None], [250, 240, 20], [10, 20, 90]), shape[0], 0).astype(np.uint8)
    frames[:, :12, :12] = phantom((shape[0], 12, 12), np.uint8, seed)[..., None]
    return frames
