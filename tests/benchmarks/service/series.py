"""A real series, and copies of it under new UIDs."""

import io
import os

import numpy as np
import pydicom

from tests.support.objects import new_uid
from tests.support.server import resource_path, uids_of


class Series:
    def __init__(self, datasets):
        study, series, self.datasets, self.files = new_uid(), new_uid(), [], []
        for dataset in datasets:
            dataset.StudyInstanceUID, dataset.SeriesInstanceUID = study, series
            dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = new_uid()
            dataset.save_as(file := io.BytesIO())
            self.files.append(file.getvalue())
            self.datasets.append(pydicom.dcmread(io.BytesIO(self.files[-1])))
        self.path = resource_path(study, series)

    def frame_path(self, number):
        return resource_path(*uids_of(self.datasets[number])) + "/frames/1"

    def saved_in(self, folder):
        folder.mkdir(exist_ok=True)
        paths = [folder / f"{number:05}.dcm" for number in range(len(self.files))]
        for path, file in zip(paths, self.files, strict=True):
            path.write_bytes(file)
        os.sync()
        return paths

    def check(self, reply):
        """It holds every slice, as native pixels."""
        boundary = reply.content_type.rpartition("boundary=")[2].strip('"').encode()
        parts = (part.partition(b"\r\n\r\n")[2][:-2] for part in reply.body.split(b"--" + boundary)[1:-1])
        found = {each.SOPInstanceUID: each.PixelData for each in (pydicom.dcmread(io.BytesIO(p)) for p in parts)}
        is_whole = found == {each.SOPInstanceUID: each.PixelData for each in self.datasets}
        assert is_whole


def slices_in(folder):
    return sorted(map(pydicom.dcmread, folder.iterdir()), key=lambda each: float(each.ImagePositionPatient[2]))


def resized(folder, slices, across):
    """That many slices, each made of `across` real ones side by side. The series runs to and fro if it is too short."""
    source = slices_in(folder)
    to_and_fro = source + source[-2:0:-1]
    for number in range(slices):
        dataset = pydicom.dcmread(source[0].filename)
        tiles = [to_and_fro[(number + tile * slices) % len(to_and_fro)].pixel_array for tile in range(across)]
        dataset.PixelData, dataset.Columns = np.hstack(tiles).tobytes(), dataset.Columns * across
        dataset.ImagePositionPatient, dataset.InstanceNumber = [0, 0, number], number + 1
        yield dataset
