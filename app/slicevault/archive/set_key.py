"""The rule for forming sets, which ingest, `slicevault pack` and the benchmark share."""

from typing import NamedTuple

from slicevault.catalog.attributes import stored_form
from slicevault.dicom.file.header import Header
from slicevault.dicom.pixels.native_layout import native_pixels

BYTES_LAYOUT = "bytes"  # of an object with no native 8- or 16-bit pixels


class SetKey(NamedTuple):
    """Objects with equal keys belong in one set, until that is full."""

    study_instance_uid: str
    series_instance_uid: str
    modality: str
    layout: str


def set_key(header: Header) -> SetKey:
    dataset, pixels = header.dataset, native_pixels(header)
    return SetKey(
        study_instance_uid=dataset.text("StudyInstanceUID"),
        series_instance_uid=dataset.text("SeriesInstanceUID"),
        modality=str(stored_form("CS", dataset.text("Modality"))),
        layout=str(pixels.layout) if pixels else BYTES_LAYOUT,
    )
