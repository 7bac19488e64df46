"""Where a slice lies in space and time, and what sets it apart from its neighbours in a series."""

import math
from dataclasses import dataclass

import numpy as np

from slicevault.dicom.file.dataset import DataSet

_KIND_KEYWORDS = ("ImageType", "EchoNumbers", "ConvolutionKernel", "PhotometricInterpretation")


_PIXELS_APART, _MM_APART = 0.25, 0.11  # that count as one place: within a slice, and along its normal


@dataclass(frozen=True)
class Grid:
    """Where a slice's pixels are in the patient (PS3.3 C.7.6.2.1.1)."""

    space: tuple[str, str, int, int]  # study, frame of reference, rows and columns
    origin: tuple[float, ...]
    across: tuple[float, ...]  # from a row's start to its end
    down: tuple[float, ...]

    def is_parallel_to(self, other: "Grid") -> bool:
        """And as large, so that they are the same grid if their origins are the same."""
        gaps = math.dist(self.across, other.across), math.dist(self.down, other.down)
        return self.space == other.space and max(gaps) <= _PIXELS_APART * self._pixel_mm

    def coincides_with(self, other: "Grid") -> bool:
        shift, normal = np.subtract(self.origin, other.origin), np.cross(self.across, self.down)
        along = abs(float(shift @ normal)) / (float(np.linalg.norm(normal)) or 1)
        within = math.sqrt(max(0, float(shift @ shift) - along * along))
        return self.is_parallel_to(other) and along <= _MM_APART and within <= _PIXELS_APART * self._pixel_mm

    @property
    def _pixel_mm(self) -> float:
        return math.hypot(*self.across) / self.space[3]


@dataclass(frozen=True)
class Place:
    kind: tuple[str, ...]  # Slices of different kinds (scout, echo, phase image) never share a run.
    normal: tuple[float, ...] | None
    position: float | None  # millimetres along the normal
    time: tuple[float, str, float, int]  # sorts in order of acquisition
    grid: Grid | None = None


def place_of(dataset: DataSet) -> Place:
    orientation, origin = dataset.numbers("ImageOrientationPatient"), dataset.numbers("ImagePositionPatient")
    normal, position = None, next(iter(dataset.numbers("SliceLocation")), None)
    if len(orientation) == 6 and max(map(abs, orientation)) <= 2:
        normal = tuple(np.cross(orientation[:3], orientation[3:]).tolist())
        if len(origin) == 3:
            position = sum(a * b for a, b in zip(normal, origin, strict=True))
    time = (
        dataset.integer("TemporalPositionIdentifier") or 0,
        dataset.text("AcquisitionDate") + dataset.text("AcquisitionTime"),
        next(iter(dataset.numbers("TriggerTime")), 0),
        dataset.integer("InstanceNumber") or 0,
    )
    return Place(tuple(map(dataset.text, _KIND_KEYWORDS)), normal, position, time, grid_of(dataset))


def grid_of(dataset: DataSet) -> Grid | None:
    orientation, origin, spacing = map(
        dataset.numbers, ("ImageOrientationPatient", "ImagePositionPatient", "PixelSpacing")
    )
    rows, columns, frame = (
        dataset.integer("Rows") or 0,
        dataset.integer("Columns") or 0,
        dataset.text("FrameOfReferenceUID"),
    )
    if (len(orientation), len(origin), len(spacing)) != (6, 3, 2) or not frame or min(rows, columns, *spacing) <= 0:
        return None
    if max(map(abs, orientation)) > 2 or max(map(abs, (*origin, *spacing))) > 1e9:
        return None
    return Grid(
        space=(dataset.text("StudyInstanceUID"), frame, rows, columns),
        origin=tuple(origin),
        across=tuple(each * spacing[1] * columns for each in orientation[:3]),
        down=tuple(each * spacing[0] * rows for each in orientation[3:]),
    )
