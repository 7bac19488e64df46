"""The rule for forming sets, which ingest, `slicevault pack` and the benchmark share."""

from typing import NamedTuple

from slicevault.catalog.attributes import stored_form
from slicevault.dicom.file.header import Header
from slicevault.dicom.pixels.native_layout import decoded_layout, native_pixels

BYTES_LAYOUT = "bytes"  # of an object with no 8- or 16-bit image


class SetKey(NamedTuple):
    """Objects with equal keys belong in one set, until that is full."""

    study_instance_uid: str
    series_instance_uid: str
    modality: str
    layout: str


def set_key(header: Header) -> SetKey:
    dataset, pixels = header.dataset, native_pixels(header)
    layout = pixels.layout if pixels else decoded_layout(header)
    return SetKey(
        study_instance_uid=dataset.text("StudyInstanceUID"),
        series_instance_uid=dataset.text("SeriesInstanceUID"),
        modality=str(stored_form("CS", dataset.text("Modality"))),
        layout=str(layout) if layout else BYTES_LAYOUT,
    )
