"""Generated DICOM objects. pydicom writes them, so they owe nothing to our own encoder."""

import copy
import io

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset

from tests.codecs.volumes import phantom


def new_uid():
    return uid.generate_uid(prefix=None)


def instance(syntax=uid.ExplicitVRLittleEndian, **attributes):
    """An object with no pixels, in a study of its own unless told otherwise. None removes an attribute."""
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    defaults = {
        "SOPClassUID": uid.BasicTextSRStorage,
        "SOPInstanceUID": new_uid(),
        "StudyInstanceUID": new_uid(),
        "SeriesInstanceUID": new_uid(),
        "Modality": "SR",
        "PatientName": "Phantom^Test",
        "PatientID": "P1",
        "StudyDate": "20240131",
        "StudyTime": "101500",
        "SeriesNumber": 1,
        "InstanceNumber": 1,
    }
    for keyword, value in (defaults | attributes).items():
        if value is not None:
            setattr(dataset, keyword, value)
    return dataset


def image(pixels=None, syntax=uid.ExplicitVRLittleEndian, colour=False, **attributes):
    """A CT image. `pixels` is (rows, columns), with frames before and, for colour, samples after."""
    pixels = phantom((48, 56)) if pixels is None else pixels
    *frames, rows, columns = pixels.shape[:-1] if colour else pixels.shape
    bits, order = 8 * pixels.itemsize, ">" if syntax == uid.ExplicitVRBigEndian else "<"
    planar = attributes.get("PlanarConfiguration") == 1
    stored = np.moveaxis(pixels, -1, -3) if planar else pixels
    defaults = {
        "SOPClassUID": uid.CTImageStorage,
        "Modality": "CT",
        "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "ImagePositionPatient": [0, 0, 0],
        "SamplesPerPixel": 3 if colour else 1,
        "PhotometricInterpretation": "RGB" if colour else "MONOCHROME2",
        "PlanarConfiguration": 0 if colour else None,
        "NumberOfFrames": frames[0] if frames else None,
        "Rows": rows,
        "Columns": columns,
        "BitsAllocated": bits,
        "BitsStored": bits,
        "HighBit": attributes.get("BitsStored", bits) - 1,
        "PixelRepresentation": int(pixels.dtype.kind == "i"),
        "PixelData": stored.astype(pixels.dtype.newbyteorder(order)).tobytes(),
    }
    dataset = instance(syntax, **(defaults | attributes))
    if "PixelData" in dataset:
        dataset["PixelData"].VR = "OB" if bits <= 8 else "OW"
    return dataset


def series(volume=None, syntax=uid.ExplicitVRLittleEndian, **attributes):
    """An image for each slice of the volume, 2 mm apart."""
    volume = phantom((10, 48, 56)) if volume is None else volume
    shared = {"StudyInstanceUID": new_uid(), "SeriesInstanceUID": new_uid()} | attributes
    return [
        image(pixels, syntax, **{"ImagePositionPatient": [0, 0, 2 * n], "InstanceNumber": n + 1, **shared})
        for n, pixels in enumerate(volume)
    ]


def reference_to(sop_instance_uid):
    item = Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = uid.CTImageStorage, sop_instance_uid
    return item


def rejection_note(datasets, code="113037", **attributes):
    """In the study of the first of those that it names."""
    title, content = Dataset(), []
    title.CodeValue, title.CodingSchemeDesignator, title.CodeMeaning = code, "DCM", "Rejected"
    for dataset in datasets:
        content.append(item := Dataset())
        item.ValueType, item.ReferencedSOPSequence = "IMAGE", [reference_to(dataset.SOPInstanceUID)]
    shared = {keyword: datasets[0].get(keyword) for keyword in ("StudyInstanceUID", "PatientID", "PatientName")}
    note = {"SOPClassUID": uid.KeyObjectSelectionDocumentStorage, "Modality": "KO", "SeriesNumber": 99, **shared}
    return instance(ConceptNameCodeSequence=[title], ContentSequence=content, **note | attributes)


def changed(dataset, **attributes):
    result = copy.deepcopy(dataset)
    result.update(attributes)
    return result


def file_bytes(dataset):
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def dataset_bytes(file):
    """A file's bytes without the preamble and meta information."""
    return file[144 + int.from_bytes(file[140:144], "little") :]


def parse(file):
    return pydicom.dcmread(io.BytesIO(file), force=True)


def write_files(folder, datasets):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number:04}.dcm" for number in range(len(datasets))]
    for path, dataset in zip(paths, datasets, strict=True):
        path.write_bytes(file_bytes(dataset))
    return paths
