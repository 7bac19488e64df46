"""Orders a set's images into runs, so that each slice follows the one most like it. Arrival plays no part."""

import functools
import io
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from slicevault.dicom.attributes.slice_position import Place, place_of
from slicevault.dicom.file.header import Header, read_header
from slicevault.dicom.file.transfer_syntaxes import REBUILT_FROM_SAMPLES
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.native_layout import FrameLayout, Pixels, decoded_layout, native_pixels
from slicevault.dicom.pixels.sample_format import PixelError

_PARALLEL = math.cos(math.radians(5))
_SAME_POSITION_MM = 0.05
_TEXTURE_ROWS, _TEXTURE_COLUMNS = 8, 256
_NO_TEXTURE = np.empty(0, np.float16)


@dataclass(frozen=True, eq=False)
class Image:
    """What decides an image's place in the order."""

    series: str
    name: str  # breaks ties
    place: Place
    texture: Callable[[], NDArray[np.float16]]  # empty where no codec would take the pixels


_Image = TypeVar("_Image", bound=Image)


def read_image(header: Header, name: str, reopen: Callable[[], BinaryIO]) -> Image:
    """`reopen` is called only if the image's place does not settle the order."""
    pixels, layout = native_pixels(header), decoded_layout(header)

    @functools.cache
    def texture() -> NDArray[np.float16]:
        with reopen() as file:
            return texture_of(file, pixels) if pixels else _decoded_texture(file, layout) if layout else _NO_TEXTURE

    return Image(header.dataset.text("SeriesInstanceUID"), name, place_of(header.dataset), texture)


def _decoded_texture(file: BinaryIO, layout: FrameLayout) -> NDArray[np.float16]:
    header = read_header(file, walk_fragments=False)
    if header.transfer_syntax not in REBUILT_FROM_SAMPLES:
        return _NO_TEXTURE
    try:
        values = Frames(header.dataset, header.transfer_syntax).decoded(file, 0).values
    except PixelError:
        return _NO_TEXTURE
    return texture_of(io.BytesIO(values.tobytes()), Pixels(layout, frames=1, offset=0))


def texture_of(file: BinaryIO, pixels: Pixels) -> NDArray[np.float16]:
    """The fine detail of a few rows, as a unit vector. It is what the slice before can add to a prediction."""
    layout = pixels.layout
    row_bytes, rows = layout.frame_bytes // layout.rows, []
    for band in range(_TEXTURE_ROWS):
        file.seek(pixels.offset + layout.rows * (band + 1) // (_TEXTURE_ROWS + 1) * row_bytes)
        steps = np.diff(np.frombuffer(file.read(row_bytes), layout.dtype).astype(np.float32))
        rows.append(steps[:: max(1, len(steps) // _TEXTURE_COLUMNS)])
    detail = np.concatenate(rows)
    detail = np.sign(detail) * np.sqrt(np.abs(detail))  # so that a few edges do not decide
    return (detail / (np.linalg.norm(detail) or 1)).astype(np.float16)


def runs_of(images: Iterable[_Image]) -> list[list[_Image]]:
    given, runs = list(images), []
    kinds = _stacks_by_kind(given)
    repeating = {
        image for stacks in kinds for stack in stacks if len(_positions(stack)) < len(stack) for image in stack
    }
    for image in filter(repeating.__contains__, given):
        image.texture()  # now, in the order given, which suits files that are in a pack
    for stacks in kinds:
        for stack in stacks:
            runs += _stack_runs(stack) if len(stack) > 1 else []
        # Views that each have an orientation of their own, as in a rotating projection, follow each other in time.
        if views := [stack[0] for stack in stacks if len(stack) == 1]:
            runs.append(views)
    return runs


def volumes_of(images: Iterable[_Image], most_repeats: int) -> list[list[_Image]]:
    """Runs through space, each with one slice at a position. A longer time series gives none."""
    stacks = [_volumes(stack) for stacks in _stacks_by_kind(images) for stack in stacks]
    return [volume for volumes in stacks if len(volumes) <= most_repeats for volume in volumes]


def _stacks_by_kind(images: Iterable[_Image]) -> list[list[list[_Image]]]:
    in_time = sorted(images, key=lambda image: (image.series, image.place.time, image.name))
    return [_by_orientation(alike) for alike in _split(in_time, lambda image: (image.series, image.place.kind))]


def in_slice_order(images: Iterable[_Image]) -> list[_Image]:
    return [image for run in runs_of(images) for image in run]


def _split(images: list[_Image], key: Callable[[_Image], Any]) -> list[list[_Image]]:
    parts = defaultdict(list)
    for image in images:
        parts[key(image)].append(image)
    return list(parts.values())


def _by_orientation(images: list[_Image]) -> list[list[_Image]]:
    stacks: list[list[_Image]] = []
    for image in images:
        for stack in reversed(stacks[-64:]):
            a, b = image.place.normal, stack[0].place.normal
            if a == b or (a and b and sum(x * y for x, y in zip(a, b, strict=True)) > _PARALLEL):
                stack.append(image)
                break
        else:
            stacks.append([image])
    return stacks


def _positions(stack: list[_Image]) -> list[list[_Image]]:
    positions: list[list[_Image]] = []
    for image in sorted(stack, key=_position):
        if not positions or _position(image) - _position(positions[-1][0]) > _SAME_POSITION_MM:
            positions.append([])
        positions[-1].append(image)
    return [sorted(repeats, key=lambda image: (image.place.time, image.name)) for repeats in positions]


def _volumes(stack: list[_Image]) -> list[list[_Image]]:
    return [[image for image in volume if image] for volume in itertools.zip_longest(*_positions(stack))]


def _stack_runs(stack: list[_Image]) -> list[list[_Image]]:
    """Where positions repeat, runs go through space or through time, whichever has the more alike neighbours."""
    through_space, through_time = _volumes(stack), _positions(stack)
    if len(through_space) == 1:
        return through_space
    return max(through_space, through_time, key=lambda runs: (_likeness(runs), -len(runs)))


def _position(image: Image) -> float:
    return image.place.position or 0


def _likeness(runs: Sequence[Sequence[Image]]) -> float:
    """About the bits that a pixel saves by knowing the slice before, summed over the slices."""
    pairs = (pair for run in runs for pair in itertools.pairwise(image.texture() for image in run))
    correlations = (float(a.astype(np.float32) @ b) for a, b in pairs if len(a) == len(b))
    return -sum(math.log2(1 - min(rho * rho, 0.99)) for rho in correlations) / 2
