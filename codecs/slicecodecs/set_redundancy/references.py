"""A set's minimum, maximum and average images (sections 6.1 to 6.3), and their robust versions (6.4)."""

from collections.abc import Sequence

import numpy as np

from slicecodecs.codec import Block
from slicecodecs.layout import Box
from slicecodecs.set_redundancy.mapping import Image, Method, References, decode_image, encode_image
from slicecodecs.set_redundancy.registration import Pose, moved

_SHIELD = 10  # A robust extreme ignores one member in this many (section 7.4.5.5).
_STRIP_SAMPLES = 1 << 22  # over all the members


def reference_names(method: Method, robust: bool) -> tuple[str, ...]:
    if method.uses_min_max:
        return ("robust minimum", "robust maximum") if robust else ("minimum", "maximum")
    return ("median",) if robust else ("average",)


def summarise(members: Block, method: Method, robust: bool) -> References:
    count = len(members)
    if robust:
        ranked = np.sort(members, axis=0)
        if method.uses_min_max:
            return ranked[[count // _SHIELD, count - 1 - count // _SHIELD]]
        members = ranked[(count - 1) // 2 : count // 2 + 1]
    elif method.uses_min_max:
        return np.stack([members.min(axis=0), members.max(axis=0)])
    total = members.sum(axis=0, dtype=np.int64, keepdims=True)
    return ((total + len(members) // 2) // len(members)).astype(np.uint16)


def build_references(
    images: Sequence[Image], poses: Sequence[Pose], tile: Box, method: Method, robust: bool
) -> References:
    """Summarise one tile of whole images, brought to the standard position a few rows at a time."""
    height = max(1, _STRIP_SAMPLES // (len(images) * len(images[0]) * len(tile.columns)))
    strips = []
    for top in tile.rows[::height]:
        rows, columns = min(height, tile.rows.stop - top), tile.columns
        members = [
            image[:, top : top + rows, columns.start : columns.stop]
            if pose == Pose()
            else moved(image, pose.inverse().between((top, columns.start), (0, 0)), (rows, len(columns)))
            for image, pose in zip(images, poses, strict=True)
        ]
        strips.append(summarise(np.stack(members), method, robust))
    return np.ascontiguousarray(np.concatenate(strips, axis=2))


def place_references(references: References, pose: Pose, tile: Box) -> References:
    """The inverse registration: a tile's references as one member sees them."""
    if pose == Pose():
        return references
    origin = tile.rows.start, tile.columns.start
    return moved(references, pose.between(origin, origin), (len(tile.rows), len(tile.columns)))


def encode_references(references: References, peak: int) -> list[bytes]:
    """Lossless whatever the members' bound, since every member would pay for an error here.

    A maximum image that equals the minimum, as in a set of one, takes no bytes.
    """
    unused = np.zeros_like(references[:1])
    return [
        b"" if number and np.array_equal(image, references[0]) else encode_image(image, Method.ALONE, unused, 0, peak)
        for number, image in enumerate(references)
    ]


def decode_references(coded: Sequence[bytes], shape: tuple[int, int, int], peak: int) -> References:
    unused = np.zeros((1, *shape), np.uint16)
    first = decode_image(coded[0], Method.ALONE, unused, 0, peak)
    return np.stack(
        [first, *(decode_image(data, Method.ALONE, unused, 0, peak) if data else first for data in coded[1:])]
    )
