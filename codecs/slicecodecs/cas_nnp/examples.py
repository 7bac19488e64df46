"""Draws training examples from the linear stage's error images."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.cas_nnp.linear import INPUTS, gather, linear_prediction
from slicecodecs.cas_nnp.texture import measure, region_of
from slicecodecs.codec import Block
from slicecodecs.coding.quantiser import quantise, reconstruct
from slicecodecs.jit import kernel
from slicecodecs.layout import MOST_TILE_SAMPLES, Layout
from slicecodecs.predictive.neighbours import Image, Plane, all_equal, level, nearest_four, new_plane, put

_MOST_TILES = 32


class Examples(NamedTuple):
    templates: NDArray[np.int32]  # (examples, 16), in quarter levels
    targets: NDArray[np.int32]
    textures: NDArray[np.int64]  # (examples, 2), from `texture.measure`

    def regions(self, thresholds: NDArray[np.int64]) -> NDArray[np.int64]:
        return _regions(self.textures, thresholds)


def spread_tiles(volume: Block, layout: Layout) -> list[Image]:
    """Views of some tiles from all over the volume: more of them where they are small."""
    boxes = list(layout.boxes(1))
    tiles = len(boxes) * layout.samples
    wanted = max(_MOST_TILES, MOST_TILE_SAMPLES // (layout.tile[0] * layout.tile[1]))
    chosen = np.sort(np.random.default_rng(0).choice(tiles, min(tiles, wanted, 16 * _MOST_TILES), replace=False))
    return [volume[boxes[tile // layout.samples].index][0, tile % layout.samples] for tile in chosen]


def draw_examples(images: list[Image], count: int, max_error: int, peak: int) -> Examples:
    """Up to `count` examples in random order, none from flat areas, where the networks are not asked."""
    rng, parts = np.random.default_rng(0), []
    share = 4 * count / sum(image.size for image in images)  # Draw spares, since many may be flat.
    for image in images:
        decoded, errors = np.array(image, order="C"), new_plane(image)
        targets, flat = np.zeros(image.shape, np.int32), np.zeros(image.shape, np.bool_)
        _first_level(decoded, errors, targets, flat, max_error, peak)
        places = np.flatnonzero(~flat & (rng.random(image.shape, np.float32) < share))
        part = Examples(
            np.empty((len(places), INPUTS), np.int32), targets.flat[places], np.empty((len(places), 2), np.int64)
        )
        _describe(errors, *np.divmod(places, image.shape[1]), part.templates, part.textures)
        parts.append(part)
    order = rng.permutation(sum(len(part.targets) for part in parts))[:count]
    return Examples(*(np.concatenate(field)[order] for field in zip(*parts, strict=True)))


@kernel()
def _first_level(
    image: Image, errors: Plane, targets: NDArray[np.int32], flat: NDArray[np.bool_], max_error: int, peak: int
) -> None:
    """Quantise in the loop, so that the inputs bear about the noise that they will have in the decoder."""
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            west, north_west, north, north_east = nearest_four(image, y, x)
            linear, original = linear_prediction(west, north_west, north, north_east), level(image, y, x)
            flat[y, x] = all_equal(west, north_west, north, north_east) and abs(original - west) <= max_error
            prediction = (linear + 2) >> 2
            image[y, x] = reconstruct(prediction, quantise(original - prediction, max_error), max_error, peak)
            targets[y, x] = 4 * original - linear
            put(errors, y, x, 4 * level(image, y, x) - linear)


@kernel()
def _describe(
    errors: Plane,
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    templates: NDArray[np.int32],
    textures: NDArray[np.int64],
) -> None:
    for example in range(len(rows)):
        gather(errors, rows[example], columns[example], templates[example])
        textures[example, 0], textures[example, 1] = measure(templates[example])


@kernel()
def _regions(textures: NDArray[np.int64], thresholds: NDArray[np.int64]) -> NDArray[np.int64]:
    regions = np.empty(len(textures), np.int64)
    for example in range(len(textures)):
        regions[example] = region_of(textures[example, 0], textures[example, 1], thresholds)
    return regions
