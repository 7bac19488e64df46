"""Generated volumes that the codec tests share."""

import numpy as np

DTYPES = (np.uint8, np.int8, np.uint16, np.int16)


def phantom(shape=(5, 48, 56), dtype=np.int16, seed=0, noise=3.0):
    """Smooth anatomy that drifts from slice to slice, with an edge and noise. The last two axes are the image."""
    rng = np.random.default_rng(seed)
    limits = np.iinfo(dtype)
    span = min(int(limits.max) - int(limits.min), 2000)
    z, y, x = np.indices((int(np.prod(shape[:-2])), *shape[-2:]))
    inside = np.hypot(y / shape[-2] - 0.5, x / shape[-1] - 0.5) < 0.35 + 0.03 * np.sin(z / 4)
    image = 0.15 + inside * (0.45 + 0.2 * np.sin(x / 9 + z / 7) * np.cos(y / 11))
    values = image * span + max(limits.min, -1000) + rng.normal(0, noise, image.shape)
    return values.round().clip(limits.min, limits.max).astype(dtype).reshape(shape)


def white_noise(shape, dtype, seed=0):
    limits = np.iinfo(dtype)
    return np.random.default_rng(seed).integers(limits.min, limits.max, shape, dtype, endpoint=True)


def jumps(shape, dtype, seed=0):
    """Only the type's two extremes, at random."""
    limits = np.iinfo(dtype)
    return np.random.default_rng(seed).choice(np.array([limits.min, limits.max], dtype), shape)
