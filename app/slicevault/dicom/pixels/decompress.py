"""Decodes one compressed frame (PS3.5 section 8.2), through imagecodecs.

pydicom would need further packages for the JPEG family, and puts no bound on what an RLE segment inflates to.
"""

import io
import itertools
import struct
import zlib
from dataclasses import dataclass, replace
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

from slicevault.dicom.file import transfer_syntaxes
from slicevault.dicom.file.header import PLAIN_SYNTAXES
from slicevault.dicom.pixels import jpeg_markers
from slicevault.dicom.pixels.jpeg_markers import Codestream
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat

_RLE_START = b"\0\0\0\x40\0\0\0"  # after the first byte, which counts the segments
_JPEG_XL_LEAD_BYTES = 256  # The box that rebuilds a JPEG comes right after the image's header.


@dataclass(frozen=True)
class Frame:
    values: NDArray[Any]  # stored values, shaped (rows, columns, samples)
    photometric: str  # of `values`
    lossy: bool | None = False  # None where the codestream cannot tell


def decompress(data: bytes, syntax: str, form: SampleFormat) -> Frame:
    """The JPEG family is told apart by its first bytes, since labels can be wrong. Raises PixelError."""
    form.check_size()
    try:
        if syntax == transfer_syntaxes.RLE or (syntax in PLAIN_SYNTAXES and data[1:8] == _RLE_START):
            frame = _rle(data, form)
        elif syntax == transfer_syntaxes.DEFLATED_FRAMES:
            plain = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, form.size * form.dtype.itemsize)
            frame = Frame(form.array(plain), form.photometric)
        elif syntax == transfer_syntaxes.UNCOMPRESSED_FRAMES:
            frame = Frame(form.array(data), form.photometric)
        elif data.startswith(jpeg_markers.JPEG_START):
            frame = _jpeg(data, form)
        elif data.startswith((jpeg_markers.JPEG_2000_START, jpeg_markers.JP2_BOX)):
            frame = _jpeg_2000(data[max(0, data.find(jpeg_markers.JPEG_2000_START)) :], form)
        elif data.startswith(jpeg_markers.JPEG_XL_STARTS):
            frame = _jpeg_xl(data, form, syntax)
        else:
            raise PixelError(f"A frame in {syntax} is not in any compression that the archive can decode.")
    except PixelError:
        raise
    except (RuntimeError, ValueError, MemoryError, struct.error, zlib.error) as error:
        raise PixelError(f"A compressed frame cannot be decoded: {error}.") from None
    return at_full_size(frame)


def at_full_size(frame: Frame) -> Frame:
    """An array has chroma for every pixel, however it was stored."""
    return replace(frame, photometric="YBR_FULL") if frame.photometric == "YBR_FULL_422" else frame


def _jpeg(data: bytes, form: SampleFormat) -> Frame:
    stream, photometric = _checked(jpeg_markers.read_jpeg(data), form), form.photometric
    colour = form.shape[2] == 3
    if stream.process == jpeg_markers.SOF_JPEG_LS:
        values = imagecodecs.jpegls_decode(data)
        if values.ndim == 3 and values.shape != form.shape:  # One scan for each sample
            values = np.moveaxis(values, 0, 2)
    elif stream.process == jpeg_markers.SOF_LOSSLESS:
        space = "RGB" if colour else None  # The same space on both sides leaves the samples as they are.
        values = imagecodecs.jpeg8_decode(data, colorspace=space, outcolorspace=space)
    elif colour:
        transformed = photometric.startswith("YBR") if stream.transformed is None else stream.transformed
        values = imagecodecs.jpeg8_decode(data, colorspace="YCbCr" if transformed else "RGB", outcolorspace="RGB")
        photometric = "RGB"
    else:
        values = imagecodecs.jpeg8_decode(data)
    return Frame(_as_stored(values, form, max(stream.precision, form.bits_stored)), photometric, stream.lossy)


def _jpeg_2000(data: bytes, form: SampleFormat) -> Frame:
    stream = _checked(jpeg_markers.read_jpeg_2000(data), form)
    try:
        values = imagecodecs.jpeg2k_decode(data, planar=False)
    except NotImplementedError:
        if form.shape[2] != 3 or not stream.transformed:
            raise
        values = _jpeg_2000_with_rare_chroma(data, stream)
    # PS3.5 8.2.4: the decoder undoes the codestream's own colour transform. It takes reduced chroma for YCbCr, and
    # turns that into RGB too.
    is_rgb = form.shape[2] == 3 and (stream.transformed or form.photometric in ("YBR_RCT", "YBR_ICT"))
    return Frame(_as_stored(values, form, stream.precision), "RGB" if is_rgb else form.photometric, stream.lossy)


def _jpeg_2000_with_rare_chroma(data: bytes, stream: Codestream) -> NDArray[Any]:
    """Such as 4:1:1 and 4:4:0. Pillow reads them, but smears the colours where an edge cuts a sample of chroma."""
    if stream.precision != 8 or not jpeg_markers.has_whole_chroma_cells(data):
        raise PixelError("A JPEG 2000 frame has its chroma reduced in a way that the archive cannot decode.")
    try:
        return np.array(Jpeg2KImageFile(io.BytesIO(data)))
    except (OSError, SyntaxError) as error:
        raise ValueError(error) from None


def _jpeg_xl(data: bytes, form: SampleFormat, syntax: str) -> Frame:
    """The decoder refuses an array of the wrong size or type before it decodes, which bounds the memory."""
    shape = form.shape if form.shape[2] > 1 else form.shape[:2]
    try:
        values = imagecodecs.jpegxl_decode(data, 0, out=np.empty(shape, f"u{form.dtype.itemsize}"))
    except ValueError:
        values = imagecodecs.jpegxl_decode(data, 0, out=np.empty(shape, np.uint8))
    if form.shape[2] == 3 and syntax != transfer_syntaxes.JPEG_XL_LOSSLESS and b"jbrd" in data[:_JPEG_XL_LEAD_BYTES]:
        # Only the JPEG inside shows its colour space.
        return _jpeg(bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)), form)
    is_rgb = form.photometric in ("XYB", "YBR_RCT", "YBR_FULL_422") or syntax == transfer_syntaxes.JPEG_IN_JPEG_XL
    return Frame(_as_stored(values, form, form.bits_stored), "RGB" if is_rgb else form.photometric, None)


def _rle(data: bytes, form: SampleFormat) -> Frame:
    """PS3.5 annex G: a PackBits segment for each byte of each sample, the most significant first."""
    rows, columns, samples = form.shape
    count, *offsets = struct.unpack_from("<16I", data)
    if count != samples * form.dtype.itemsize or count > len(offsets):
        raise PixelError(f"An RLE frame has {count} segments, which does not fit the header.")
    planes = np.empty((rows * columns, count), np.uint8)
    for number, (start, stop) in enumerate(itertools.pairwise([*offsets[:count], len(data)])):
        room = 2 * rows * columns + 128  # Some writers pad each row, or the whole, before they encode.
        try:
            plain = imagecodecs.packbits_decode(data[start:stop], out=room)
        except RuntimeError:  # The byte that pads a segment to an even length reads as a run that is cut short.
            plain = imagecodecs.packbits_decode(data[start : stop - 1], out=room)
        if len(plain) < rows * columns:
            if form.bits_allocated == 1 and count == 1:
                return Frame(form.array(bytes(plain)), form.photometric)
            raise PixelError("An RLE segment has fewer pixels than the header describes.")
        planes[:, number] = np.frombuffer(plain, np.uint8, rows * columns)
    return Frame(planes.view(form.dtype.newbyteorder(">")).astype(form.dtype).reshape(form.shape), form.photometric)


def _checked(stream: Codestream, form: SampleFormat) -> Codestream:
    if stream.shape != form.shape:
        found, wanted = ("x".join(map(str, shape)) for shape in (stream.shape, form.shape))
        raise PixelError(f"A compressed frame is {found}, and the header says {wanted}.")
    return stream


def _as_stored(values: NDArray[Any], form: SampleFormat, precision: int) -> NDArray[Any]:
    """Pixel Representation decides the sign: JPEG has none, and JPEG 2000's is often wrong."""
    if values.itemsize > form.dtype.itemsize and (values.max() >> form.bits_allocated or values.min() < -128):
        raise PixelError(f"A compressed frame has values that do not fit in {form.bits_allocated} bits.")
    stored = values.astype(form.dtype, copy=False).reshape(form.shape)
    spare = form.bits_allocated - precision
    if spare > 0 and precision <= form.bits_stored and values.dtype.kind != form.dtype.kind:
        return stored << spare >> spare
    return stored
