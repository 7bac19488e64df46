"""The volumes to measure on: each series' first frames, in slice order."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicevault.archive.user_folders import Tally, walk
from slicevault.dicom.attributes.slice_position import Place, place_of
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
    found: dict[tuple[str, ...], list[tuple[Place, Path]]] = defaultdict(list)
    for path in dict.fromkeys(path for files in [walk(folder, tally) for folder in folders] for path in files):
        try:
            with path.open("rb") as file:
                header = read_header(file, walk_fragments=False)
        except (NotDicomError, LimitError):
            tally.not_dicom += 1
            continue
        if header.pixel_data and header.dataset.integer("BitsAllocated") in (8, 16):
            key = tuple(map(header.dataset.text, ("Modality", "SeriesInstanceUID", *_LAYOUT_KEYWORDS)))
            found[key].append((place_of(header.dataset), path))

    names: Counter[str] = Counter()
    for (modality, *_), files in found.items():
        name = files[0][1].absolute().parent.name
        names[name] += 1
        try:
            yield Volume(name + f" ({names[name]})" * (names[name] > 1), modality, _read(_in_slice_order(files)))
        except (PixelError, MalformedError, LimitError) as error:
            tally.notes.append(f"The series of {files[0][1]} was left out. {error}")


def _in_slice_order(files: list[tuple[Place, Path]]) -> list[Path]:
    """Along the normal, one time point after another."""
    repeats: Counter[object] = Counter()
    keyed = []
    for place, path in sorted(files, key=lambda file: (file[0].time, file[1])):
        position = round(place.position or 0, 1)
        repeats[place.kind, position] += 1
        keyed.append((place.kind, repeats[place.kind, position], position, path))
    return [path for *_, path in sorted(keyed)]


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
