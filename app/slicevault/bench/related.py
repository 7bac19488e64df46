"""Measures the series of a study that show the same places: apart, and with one coded from another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

import slicecodecs
from slicevault.archive.packing.file_facts import FileFacts, SourceFile, read_facts
from slicevault.archive.packing.related_series import families_in, samples_of
from slicevault.archive.tally import Tally
from slicevault.archive.user_folders import opener_of, walk
from slicevault.bench.measuring import RoundTripError
from slicevault.bench.volumes import MOST_SAMPLES
from slicevault.dicom.file.header import NotDicomError
from slicevault.dicom.file.parser import LimitError
from slicevault.storage.pack.format import Member

HEADINGS = "| Related series | Slices | Apart ÷ JPEG-LS | Together ÷ JPEG-LS |\n|---|--:|--:|--:|"


@dataclass(frozen=True)
class Related:
    series: str  # the one that is coded alone comes first
    slices: int
    apart_over_jpeg_ls: float
    together_over_jpeg_ls: float

    def __str__(self) -> str:
        sizes = f"{self.apart_over_jpeg_ls:.3f} | {self.together_over_jpeg_ls:.3f}"
        return f"| {self.series.replace('|', '/')} | {self.slices} | {sizes} |"


def measure_related(folders: Sequence[Path]) -> Iterator[Related]:
    """Each pair, on the slices that they share. Raises RoundTripError."""
    paths: dict[FileFacts, Path] = {}
    for path in dict.fromkeys(path for folder in folders for path in walk(folder, Tally())):
        try:
            paths[read_facts(SourceFile(opener_of(path), Member(sha256="0" * 64, pieces=())), len(paths), [])] = path
        except (NotDicomError, LimitError):
            continue
    for pairs, _ in (guided for family in families_in(paths) for guided in family.guided):
        first = next(iter(pairs))
        taken = list(pairs)[: max(1, MOST_SAMPLES // samples_of(first).size)]
        guided, alone = (
            np.stack([samples_of(each) for each in side]) for side in (taken, map(pairs.__getitem__, taken))
        )
        stream = slicecodecs.encode(guided, guide=alone)
        if not np.array_equal(slicecodecs.decode(stream, guide=alone), guided):
            raise RoundTripError(f"setnet with a guide did not give the series of {paths[first]} back.")
        base, baseline = len(slicecodecs.encode(alone)), _jpeg_ls(alone) + _jpeg_ls(guided)
        names = " + ".join(paths[each].absolute().parent.name for each in (pairs[first], first))
        yield Related(
            names, len(taken), (base + len(slicecodecs.encode(guided))) / baseline, (base + len(stream)) / baseline
        )


def _jpeg_ls(volume: NDArray[Any]) -> int:
    shifted = (volume.astype(np.int32) - volume.min()).astype(f"u{volume.itemsize}")
    return sum(len(imagecodecs.jpegls_encode(each, out=4 * each.nbytes + 256)) for each in shifted)
