"""A sample study for an archive that has no scanner yet. It is generated, and says so wherever it is shown."""

import io
import time
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.demo import chest_phantom
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.upload import ingest_file
from slicevault.catalog import instances, locks, sets

_SLICES, _FIELD_MM, _STEP_MM = 32, 384, 3
_CT: dict[str, Any] = {"SOPClassUID": uid.CTImageStorage, "Modality": "CT", "WindowCenter": 40, "WindowWidth": 500}
_PET: dict[str, Any] = {"SOPClassUID": uid.PositronEmissionTomographyImageStorage, "Modality": "PT", "Units": "CNTS"}


def add_sample_study(archive: Archive, actor: Actor) -> str:
    """Returns its Study Instance UID. Its sets are closed at once. Raises RefusedError or UnavailableError."""
    study = {
        "StudyInstanceUID": uid.generate_uid(None),
        "FrameOfReferenceUID": uid.generate_uid(None),
        "PatientName": "Sample^Synthetic",
        "PatientID": "SYNTHETIC",
        "AccessionNumber": "SAMPLE",
        "StudyDescription": "Synthetic chest, not a patient",
        "StudyDate": time.strftime("%Y%m%d"),
        "StudyTime": time.strftime("%H%M%S"),
        "Manufacturer": "slicevault",
        "QualityControlSubject": "YES",
    }
    volumes = ((_CT, chest_phantom.hounsfield(_SLICES, 384)), (_PET, chest_phantom.activity(_SLICES, 128)))
    for number, (kind, volume) in enumerate(volumes, 1):
        series = {"SeriesNumber": number, "SeriesDescription": f"Synthetic {kind['Modality']}"}
        for content in _files(volume, study | kind | series | {"SeriesInstanceUID": uid.generate_uid(None)}):
            ingest_file(archive, io.BytesIO(content), len(content))
    with archive.catalog.write(locks.UPKEEP) as connection:
        stored = instances.under(connection, study["StudyInstanceUID"])
        sets.close(connection, {instance.set_id for instance in stored})
        audit_log.add(connection, actor, "store", study["StudyInstanceUID"], len(stored))
    return study["StudyInstanceUID"]


def _files(volume: NDArray[Any], shared: dict[str, Any]) -> Iterator[bytes]:
    for number, pixels in enumerate(volume):
        dataset, buffer = Dataset(), io.BytesIO()
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        for keyword, value in shared.items():
            setattr(dataset, keyword, value)
        dataset.ImageType = ["DERIVED", "SECONDARY", "AXIAL"]
        dataset.InstanceNumber = number + 1
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        dataset.ImagePositionPatient = [-_FIELD_MM / 2, -_FIELD_MM / 2, -_STEP_MM * number]
        dataset.PixelSpacing, dataset.SliceThickness = [_FIELD_MM / len(pixels)] * 2, _STEP_MM
        dataset.RescaleIntercept, dataset.RescaleSlope = 0, 1
        dataset.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
        dataset.SOPInstanceUID = uid.generate_uid(None)
        dataset.save_as(buffer, enforce_file_format=True)
        yield buffer.getvalue()
