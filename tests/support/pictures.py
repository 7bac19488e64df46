"""Rendering generated objects, and the tables that they carry."""

import io

import numpy as np
from PIL import Image
from pydicom.dataset import Dataset

from slicevault.dicom.file.header import read_header
from slicevault.dicom.pixels.frames import Frames
from slicevault.dicom.rendering.picture import PNG, View, render
from tests.support.objects import file_bytes, image

RAMP = np.arange(-128, 128, dtype=np.int16).reshape(16, 16)


def rendered(source, index=0, **view):
    file = io.BytesIO(source if isinstance(source, bytes) else file_bytes(source))
    header = read_header(file)
    values = header.values_in(file)
    frame = Frames(header.dataset, header.transfer_syntax).decoded(values, index)
    png = render(
        frame.values, header.dataset, View(PNG, **view), index=index, photometric=frame.photometric, values=values
    )
    return np.asarray(Image.open(io.BytesIO(png))).astype(int)


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


def lut(first, entries, bits):
    table = Dataset()
    table.add_new("LUTDescriptor", "US", [len(entries), first % 65536, bits])
    table.add_new("LUTData", "OW", np.asarray(entries, "<u2").tobytes())
    return table


def palette_image(prefix, words):
    source = image(np.arange(8, dtype=np.uint8).reshape(2, 4) + 10, PhotometricInterpretation="PALETTE COLOR")
    for colour in ("Red", "Green", "Blue"):
        source.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [6, 11, 16])
        source.add_new(f"{prefix}{colour}PaletteColorLookupTableData", "OW", np.array(words, "<u2").tobytes())
    return source
