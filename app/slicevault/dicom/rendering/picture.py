"""Makes a JPEG, PNG or GIF of one frame (PS3.18 section 8.3.5)."""

import io
import math
from dataclasses import dataclass
from typing import Any, BinaryIO

from numpy.typing import NDArray
from PIL import Image, ImageOps

from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.pixels.sample_format import SampleFormat
from slicevault.dicom.rendering.display_values import Window, displayed, functional_group

JPEG, PNG, GIF = "image/jpeg", "image/png", "image/gif"
MEDIA_TYPES = (JPEG, PNG, GIF)
MOST_SIDE = 8192  # of a viewport
_MOST_JPEG_SIDE = 65500


class ViewError(ValueError):
    """The view does not fit the image."""


@dataclass(frozen=True)
class Region:
    """In the image's pixels. With no width or height it runs to the edge; a negative one mirrors it."""

    left: float = 0
    top: float = 0
    width: float | None = None
    height: float | None = None


@dataclass(frozen=True)
class View:
    media_type: str = JPEG
    window: Window | None = None  # else the object's own, or else the frame's whole range
    viewport: tuple[int | None, int | None] = (None, None)  # The picture is scaled to fit this width and height.
    region: Region | None = None
    quality: int = 90  # of a JPEG


def render(
    stored: NDArray[Any],
    dataset: DataSet,
    view: View,
    *,
    index: int = 0,
    photometric: str | None = None,
    values: BinaryIO | None = None,
) -> bytes:
    """`stored` is one frame's stored values: (rows, columns), or (rows, columns, samples).

    `index` counts from 0 and picks the frame's functional groups. `photometric` is for values that a decoder has put
    in another colour space. `values`, which is `header.values_in(file)`, is needed for lookup tables of over 1 KiB.
    Raises PixelError or ViewError.
    """
    stored = stored.reshape(*stored.shape[:2], -1).astype(stored.dtype.newbyteorder("="), copy=False)
    photometric = photometric or SampleFormat.of(dataset).photometric
    picture = Image.fromarray(displayed(stored, dataset, photometric, index, view.window, values))
    if view.region:
        picture = _cropped(picture, view.region)
    if any(view.viewport):
        picture = _fitted(picture, view.viewport, _pixel_aspect(dataset, index))
    if view.media_type == JPEG and max(picture.size) > _MOST_JPEG_SIDE:
        raise ViewError(f"A JPEG has at most {_MOST_JPEG_SIDE} pixels to a side. Give a viewport, or ask for PNG.")
    output = io.BytesIO()
    if view.media_type == JPEG:
        picture.save(output, "JPEG", quality=view.quality, subsampling=0)
    elif view.media_type == PNG:
        picture.save(output, "PNG", compress_level=3)
    else:
        picture.save(output, "GIF")
    return output.getvalue()


def _cropped(picture: Image.Image, region: Region) -> Image.Image:
    def edges(start: float, length: float | None, size: int) -> tuple[int, int]:
        start = abs(start)
        if start >= size or length == 0:
            raise ViewError(f"The region takes in none of the image, which is {picture.width}x{picture.height}.")
        stop = size if length is None else min(size, start + abs(length))
        return math.floor(start), max(math.floor(start) + 1, round(stop))

    left, right = edges(region.left, region.width, picture.width)
    top, bottom = edges(region.top, region.height, picture.height)
    picture = picture.crop((left, top, right, bottom))
    if (region.width or 0) < 0:
        picture = ImageOps.mirror(picture)
    return ImageOps.flip(picture) if (region.height or 0) < 0 else picture


def _fitted(picture: Image.Image, viewport: tuple[int | None, int | None], aspect: float) -> Image.Image:
    width, height = picture.width, picture.height * aspect
    scale = min((viewport[0] or MOST_SIDE) / width, (viewport[1] or MOST_SIDE) / height)
    size = max(1, round(width * scale)), max(1, round(height * scale))
    return picture if size == picture.size else picture.resize(size, Image.Resampling.BICUBIC)


def _pixel_aspect(dataset: DataSet, index: int) -> float:
    """A pixel's height over its width."""
    measures = functional_group(dataset, index, "PixelMeasuresSequence")
    for sizes in (
        measures.numbers("PixelSpacing"),
        dataset.numbers("ImagerPixelSpacing"),
        dataset.numbers("PixelAspectRatio"),
    ):
        if len(sizes) == 2 and sizes[1] > 0 and 0.01 < sizes[0] / sizes[1] < 100:
            return sizes[0] / sizes[1]
    return 1
