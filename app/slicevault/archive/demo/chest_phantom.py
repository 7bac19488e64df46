"""A chest made of ellipsoids and noise, as a CT scanner and a PET scanner might see it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_AIR, _LUNG, _FAT, _MUSCLE, _BLOOD, _MARROW, _BONE = -1000, -850, -100, 45, 190, 230, 750  # Hounsfield units
_VESSELS = 160


def hounsfield(slices: int, side: int) -> NDArray[np.int16]:
    noise = np.random.default_rng(1)
    images = (_blurred(_anatomy(z, side) + noise.normal(0, 16, (side, side))) for z in np.linspace(-1, 1, slices))
    return np.stack([image.round().clip(-1024).astype(np.int16) for image in images])


def activity(slices: int, side: int) -> NDArray[np.int16]:
    """Counts, which are high in blood and low in lung."""
    noise, images = np.random.default_rng(2), []
    for z in np.linspace(-1, 1, slices):
        uptake = np.interp(_anatomy(z, side), [_AIR, _LUNG, _FAT, _MUSCLE, _BLOOD, _MARROW], [0, 8, 20, 45, 260, 70])
        images.append(_blurred(_blurred(8.0 * noise.poisson(uptake))).round().astype(np.int16))
    return np.stack(images)


def _anatomy(z: float, side: int) -> NDArray[Any]:
    """One slice. Each axis runs from -1 to 1."""
    y, x = np.linspace(-1, 1, side)[:, None], np.linspace(-1, 1, side)[None, :]
    image = np.full((side, side), float(_AIR))

    def inside(across: float, down: float, width: float, height: float) -> NDArray[np.bool_]:
        return ((x - across) / width) ** 2 + ((y - down) / height) ** 2 < 1

    image[inside(0, 0, 0.92, 0.68)] = _FAT
    image[inside(0, 0, 0.85, 0.61)] = _MUSCLE
    swell = 1 - 0.12 * z * z
    lungs = inside(-0.38, 0, 0.33 * swell, 0.44 * swell) | inside(0.38, 0.02, 0.32 * swell, 0.43 * swell)
    image[lungs] = _LUNG
    for across, down, lean, rise, size in np.random.default_rng(0).uniform(-1, 1, (_VESSELS, 5)):
        radius = 0.005 + 0.012 * size**4
        image[lungs & inside(0.7 * across + 0.1 * lean * z, 0.45 * down + 0.1 * rise * z, radius, radius)] = _MUSCLE
    image[inside(0.07, -0.16, 0.27 + 0.04 * z, 0.25 + 0.03 * z)] = _MUSCLE
    image[inside(0.16, -0.13, 0.12 + 0.03 * z, 0.15) | inside(-0.07, -0.2, 0.08, 0.12 + 0.03 * z)] = _BLOOD
    image[inside(0.11, 0.2, 0.06, 0.06)] = _BLOOD
    angles = np.linspace(-1.1, 1.2, 6) + 0.12 * z
    ribs = [(hand * 0.78 * np.cos(angle), 0.54 * np.sin(angle), 0.034, 0.03) for angle in angles for hand in (-1, 1)]
    for across, down, width, height in (*ribs, (0, 0.35, 0.1, 0.09), (0, 0.51, 0.025, 0.07), (0, -0.54, 0.08, 0.03)):
        image[inside(across, down, width, height)] = _BONE
        image[inside(across, down, width - 0.012, height - 0.012)] = _MARROW
    return image


def _blurred(image: NDArray[Any]) -> NDArray[Any]:
    for axis in (0, 1):
        image = (np.roll(image, 1, axis) + 2 * image + np.roll(image, -1, axis)) / 4
    return image
