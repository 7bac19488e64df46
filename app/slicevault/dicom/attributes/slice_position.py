"""Where a slice lies in space and time, and what sets it apart from its neighbours in a series."""

from dataclasses import dataclass

import numpy as np

from slicevault.dicom.file.dataset import DataSet

_KIND_KEYWORDS = ("ImageType", "EchoNumbers", "ConvolutionKernel", "PhotometricInterpretation")


@dataclass(frozen=True)
class Place:
    kind: tuple[str, ...]  # Slices of different kinds (scout, echo, phase image) never share a run.
    normal: tuple[float, ...] | None
    position: float | None  # millimetres along the normal
    time: tuple[float, str, float, int]  # sorts in order of acquisition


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
    return Place(tuple(map(dataset.text, _KIND_KEYWORDS)), normal, position, time)
