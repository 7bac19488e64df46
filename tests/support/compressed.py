"""Generated objects whose pixels are compressed."""

import itertools
import zlib

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels.encoders import RLELosslessEncoder

from slicevault.dicom.file.writer import file_start
from tests.codecs.volumes import phantom
from tests.support.objects import dataset_bytes, file_bytes, image, series

RLE = uid.RLELossless
RECOMPRESSED = (uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.JPEG2000Lossless, RLE)
JPEG_XL_LOSSLESS, DEFLATED_FRAMES = "1.2.840.10008.1.2.4.110", "1.2.840.10008.1.2.8.1"
_PLACEHOLDER = uid.JPEG2000Lossless


def _unsigned(frame):
    return frame.view(f"u{frame.itemsize}")


def _rle(frame):
    return RLELosslessEncoder.encode(image(frame, colour=frame.ndim == 3), encoding_plugin="pydicom")


LOSSLESS_ENCODERS = {
    uid.RLELossless: _rle,
    uid.JPEGLosslessSV1: lambda frame: imagecodecs.jpeg8_encode(
        _unsigned(frame), lossless=True, predictor=1, bitspersample=8 * frame.itemsize
    ),
    uid.JPEGLSLossless: lambda frame: imagecodecs.jpegls_encode(_unsigned(frame)),
    uid.JPEG2000Lossless: lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True),
    uid.HTJ2KLossless: lambda frame: imagecodecs.htj2k_encode(frame, reversible=True),
    JPEG_XL_LOSSLESS: lambda frame: imagecodecs.jpegxl_encode(_unsigned(frame), lossless=True, effort=1),
    DEFLATED_FRAMES: lambda frame: zlib.compress(frame.tobytes(), wbits=-15),
}


def colour_phantom(frames=2):
    return np.stack([phantom((frames, 48, 56), np.uint8, seed) // (seed + 1) for seed in range(3)], -1)


def compressed(frames, syntax, encode=None, fragments=1, table=True, **attributes):
    """`frames` is (frames, rows, columns), with samples after for colour."""
    dataset = image(frames, colour=frames.ndim == 4, **attributes)
    streams = [bytes((encode or LOSSLESS_ENCODERS[syntax])(np.ascontiguousarray(frame))) for frame in frames]
    set_fragments(dataset, encapsulate(streams, fragments, table))
    dataset.file_meta.TransferSyntaxUID = syntax
    return dataset


def compressed_series(volume, syntaxes, **attributes):
    """An image for each slice, in each of the syntaxes by turns. None is native."""
    natives = series(volume, **attributes)
    for dataset, pixels, syntax in zip(natives, volume, itertools.cycle(syntaxes), strict=False):
        if syntax:
            set_fragments(dataset, encapsulate([bytes(LOSSLESS_ENCODERS[syntax](pixels))]))
            dataset.file_meta.TransferSyntaxUID = syntax
    return natives


def set_fragments(dataset, value):
    dataset.PixelData = value
    dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True


def any_file_bytes(dataset):
    """Also for the transfer syntaxes that are newer than pydicom."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax.is_transfer_syntax:
        return file_bytes(dataset)
    dataset.file_meta.TransferSyntaxUID = _PLACEHOLDER
    body = dataset_bytes(file_bytes(dataset))
    dataset.file_meta.TransferSyntaxUID = syntax
    return file_start(dataset.SOPClassUID, dataset.SOPInstanceUID, syntax) + body
