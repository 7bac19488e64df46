"""Looks at drawn files: what each is, and the room that it would take as JPEG-LS."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

from slicecodecs.threads import map_threaded, usable_cores
from slicevault.archive.estimating.listing import MOST_DRAWN, Listing
from slicevault.archive.import_export.containers import is_container, is_orthanc_view, orthanc_view
from slicevault.archive.set_key import SetKey, set_key
from slicevault.dicom.attributes.uids import MEDIA_DIRECTORY, sop_uids
from slicevault.dicom.file.header import Header, NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.dicom.file.transfer_syntaxes import DCT_JPEG
from slicevault.dicom.pixels.compress import JPEG_LS, can_compress_frames, compress
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.sample_format import PixelError

OTHER, CONTAINER, UNREADABLE = "other", "container", "unreadable"
_FRAMES_TRIED, _LEAST_FILES = 3, 16


class Kind(NamedTuple):
    modality: str
    transfer_syntax: str


@dataclass(frozen=True)
class Surveyed:
    path: Path
    kind: Kind
    key: SetKey
    size: int  # on the disk
    jpeg_ls: float
    is_converted: bool  # Otherwise `jpeg_ls` is its own size: it is lossy, or has no pixels that JPEG-LS takes.


class Sampled(NamedTuple):
    file: Surveyed
    stands_for: float  # files, itself included


class Share(NamedTuple):
    """The part of the folder's size that a drawn file stands for, be it an image or not."""

    path: Path
    size: float
    doubt: float  # the chance that it might not have been drawn


@dataclass
class Survey:
    files: list[Sampled] = field(default_factory=list)
    shares: list[Share] = field(default_factory=list)
    left_out: dict[str, float] = field(default_factory=dict)  # bytes that are OTHER, CONTAINER or UNREADABLE
    has_all: bool = False  # the folder's files


def open_content(path: Path) -> BinaryIO:
    file = path.open("rb")
    try:
        return orthanc_view(file) or file
    except OSError:
        file.close()
        raise


def header_of_image(file: BinaryIO) -> Header | None:
    """None for what an archive would not store. Raises OSError and LimitError."""
    try:
        header = read_header(file, walk_fragments=False)
    except NotDicomError:
        return None
    # Beside each image, Orthanc's compressed store has a copy of its header.
    is_bare = header.pixel_data is None and header.dataset.element("BitsAllocated") is not None
    is_copy = is_bare and is_orthanc_view(file)
    return None if is_copy or sop_uids(header)[0] == MEDIA_DIRECTORY else header


def survey(listing: Listing, until: float) -> Survey:
    drawn = listing.drawn
    found: list[Surveyed | str] = []
    most = min(len(drawn), MOST_DRAWN)
    while len(found) < most and (len(found) < _LEAST_FILES or time.monotonic() < until):
        batch = drawn[len(found) : min(most, len(found) + 4 * usable_cores())]
        found += map_threaded(_look_at, [Path(each.path) for each in batch], None)
    threshold = drawn[len(found)].priority if len(found) < len(drawn) else 0
    weights = [max(each.weight, threshold) for each in drawn[: len(found)]]
    result, scale = Survey(has_all=listing.is_whole and not threshold), listing.size / (sum(weights) or 1)
    for each, weight, file in zip(drawn, weights, found, strict=False):
        result.shares.append(Share(Path(each.path), scale * weight, doubt=1 - each.weight / weight))
        if isinstance(file, str):
            result.left_out[file] = result.left_out.get(file, 0) + scale * weight
        else:
            result.files.append(Sampled(file, stands_for=scale * weight / file.size))
    return result


def jpeg_ls_size(file: BinaryIO, header: Header) -> float | None:
    """From a few of its frames. None if it would stay as it is."""
    element, syntax = header.pixel_data, header.transfer_syntax
    if element is None or header.deflated or syntax in DCT_JPEG or not can_compress_frames(header.dataset):
        return None
    if syntax == JPEG_LS:
        return header.size
    if element.encapsulated and header.dataset.integer("LossyImageCompression") == 1:
        return None
    try:
        frames = Frames(header.dataset, syntax)
        tried = sorted({frames.count * (2 * n + 1) // (2 * _FRAMES_TRIED) for n in range(_FRAMES_TRIED)})
        coded = sum(len(compress(frames.decoded(file, index), JPEG_LS)) for index in tried)
    except PixelError:
        return None
    return header.size - element.length + coded * frames.count / len(tried)


def _look_at(path: Path) -> Surveyed | str:
    try:
        with open_content(path) as file:
            if (header := header_of_image(file)) is None:
                return CONTAINER if not is_orthanc_view(file) and is_container(file) else OTHER
            key, converted = set_key(header), jpeg_ls_size(file, header)
        size = path.stat().st_size or header.size
    except (OSError, LimitError):
        return UNREADABLE
    return Surveyed(
        path=path,
        kind=Kind(key.modality, header.transfer_syntax),
        key=key,
        size=size,
        jpeg_ls=converted or header.size,
        is_converted=converted is not None,
    )
