"""Which way an image's rows and columns run in the patient (PS3.3 C.7.6.1.1.1)."""

from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.rendering.display_values import functional_group

_AXES = ("RL", "AP", "FH")  # where each of the patient's axes comes from, and where it leads
_OPPOSITES = str.maketrans("RLAPFH", "LRPAHF")
_LEAST_COSINE = 0.25  # A slighter tilt gets no letter.


def edge_letters(dataset: DataSet, index: int) -> dict[str, str]:
    """The part of the patient that each edge of a frame faces. Empty if the object does not say."""
    if dataset.text("AnatomicalOrientationType") == "QUADRUPED":  # Their axes have other names.
        return {}
    cosines = functional_group(dataset, index, "PlaneOrientationSequence").numbers("ImageOrientationPatient")
    if len(cosines) == 6:
        directions = [_letters(cosines[:3]), _letters(cosines[3:])]
    else:
        directions = dataset.texts("PatientOrientation")
    if len(directions) != 2 or not all(each and set(each) <= set("RLAPFH") for each in directions):
        return {}
    right, bottom = directions
    return {"left": right.translate(_OPPOSITES), "right": right, "top": bottom.translate(_OPPOSITES), "bottom": bottom}


def _letters(cosines: list[float]) -> str:
    strongest_first = sorted(zip(cosines, _AXES, strict=True), key=lambda pair: -abs(pair[0]))
    return "".join(ends[cosine > 0] for cosine, ends in strongest_first if abs(cosine) >= _LEAST_COSINE)
