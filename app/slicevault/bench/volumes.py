"""The volumes to measure on: each set's first frames, in the order in which the archive packs them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicevault.archive.packing.slice_order import Image, in_slice_order, read_image
from slicevault.archive.set_key import SetKey, set_key
from slicevault.archive.tally import Tally
from slicevault.archive.user_folders import opener_of, walk
from slicevault.dicom.file.header import NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError, MalformedError
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.pixels.sample_format import PixelError

MOST_SAMPLES = 64 * 512 * 512
_LAYOUT_KEYWORDS = ("Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "PixelRepresentation")


@dataclass(frozen=True)
class Volume:
    name: str
    modality: str
    values: NDArray[Any]  # (slices, rows, columns) or with samples last; from zero up, which is kind to every codec


def volumes_in(folders: Sequence[Path], tally: Tally) -> Iterator[Volume]:
    """One at a time. What cannot be measured on is counted or noted in the tally."""
    found: dict[tuple[SetKey, tuple[str, ...]], dict[Image, Path]] = defaultdict(dict)
    for path in dict.fromkeys(path for files in [walk(folder, tally) for folder in folders] for path in files):
        try:
            with path.open("rb") as file:
                header = read_header(file, walk_fragments=False)
                image = read_image(header, str(path), opener_of(path))
        except (NotDicomError, LimitError):
            tally.not_dicom += 1
            continue
        if header.pixel_data and header.dataset.integer("BitsAllocated") in (8, 16):
            # Deflated images are measured too, and their set's key says nothing of their layout.
            found[set_key(header), tuple(map(header.dataset.text, _LAYOUT_KEYWORDS))][image] = path

    names: Counter[str] = Counter()
    for (key, _), files in found.items():
        first = next(iter(files.values()))
        name = first.absolute().parent.name
        names[name] += 1
        if names[name] > 1:
            name += f" ({names[name]})"
        try:
            yield Volume(name, key.modality, _read([files[image] for image in in_slice_order(files)]))
        except (PixelError, MalformedError, LimitError) as error:
            tally.notes.append(f"The series of {first} was left out. {error}")


def _read(paths: list[Path]) -> NDArray[Any]:
    def every_frame() -> Iterator[NDArray[Any]]:
        for path in paths:
            with path.open("rb") as file:
                header = read_header(file)
                frames, values = Frames(header.dataset, header.transfer_syntax), header.values_in(file)
                yield from (frames.decoded(values, index).values for index in range(frames.count))

    taken: list[NDArray[Any]] = []
    for frame in every_frame():
        if taken and (frame.shape != taken[0].shape or (len(taken) + 1) * frame.size > MOST_SAMPLES):
            break
        taken.append(frame)
    volume = np.stack(taken).astype(np.int32)
    volume -= volume.min()
    return (volume[..., 0] if volume.shape[-1] == 1 else volume).astype(np.uint8 if volume.max() < 256 else np.uint16)
