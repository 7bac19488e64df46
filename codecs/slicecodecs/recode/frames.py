"""The two entry points, and the part of a recipe that all syntaxes share (docs/formats/recipes.md)."""

import enum
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicecodecs.arguments import thread_count, whole_numbers
from slicecodecs.errors import RecodeError, StreamError
from slicecodecs.fields import FieldReader
from slicecodecs.recode import jpeg_lossless, jpeg_ls, jpeg_xl, markers, rle
from slicecodecs.recode.jpeg_2000 import codestream
from slicecodecs.recode.jpeg_2000 import recipe as jpeg_2000
from slicecodecs.recode.patches import patch_between, patched, read_patch
from slicecodecs.recode.reading import Shape, words_of
from slicecodecs.threads import using_threads

_NEGLIGIBLE_PATCH_BYTES = 8
_MALFORMED = (IndexError, KeyError, struct.error)  # what a marker segment that is too short gives
_NOT_REBUILT = "Our encoder does not write the frame as its own encoder did."


class Syntax(enum.IntEnum):
    """A recipe's first byte."""

    JPEG_LOSSLESS = 1
    JPEG_LS = 2
    JPEG_2000 = 3
    RLE = 4
    JPEG_DCT = 5


_ENCODERS = {
    Syntax.JPEG_LOSSLESS: (jpeg_lossless.readings, jpeg_lossless.join),
    Syntax.JPEG_LS: (jpeg_ls.readings, jpeg_ls.join),
    Syntax.JPEG_2000: (jpeg_2000.readings, jpeg_2000.join),
    Syntax.RLE: (rle.readings, rle.join),
}


class Split(NamedTuple):
    samples: NDArray[Any] | None  # (rows, columns, samples); None for DCT JPEG, whose recipe holds the picture
    recipe: bytes


def split_frame(
    frame: bytes, shape: Shape | None = None, *, decoded: NDArray[Any] | None = None, threads: int | None = None
) -> Split:
    """Take apart a frame of lossless JPEG, JPEG-LS, reversible JPEG 2000, RLE or 8-bit DCT JPEG.

    The result has been joined again and compared with the frame.

    Args:
        frame: The whole codestream, with any bytes that follow it.
        shape: The (rows, columns, samples) that it must have. RLE needs it, since it does not say.
        decoded: The samples, if they are known already. The result has this very array, unless the frame has a
            quirk that decoders misread.
        threads: By default, one for each core.

    Raises:
        RecodeError: The frame cannot be made again from its samples. The message says why.
    """
    frame, threads = bytes(memoryview(frame)), thread_count(threads)
    if shape is not None:
        rows, columns, samples = whole_numbers("shape", shape, 3)
        shape = rows, columns, samples
    if decoded is not None:
        _check_samples(decoded)
        shape = decoded.shape
    try:
        if (syntax := syntax_of(frame)) == Syntax.JPEG_DCT:
            return Split(None, bytes([syntax]) + jpeg_xl.transcode(frame, shape))
        with using_threads(threads):
            return _best_split(frame, syntax, shape, decoded)
    except _MALFORMED:
        raise RecodeError("The frame's markers are malformed.") from None


def join_frame(samples: NDArray[Any] | None, recipe: bytes, *, threads: int | None = None) -> bytes:
    """Return the frame that was split. Raises StreamError if the recipe is malformed, or is for another shape.

    Only the samples' bit patterns count, so they may be signed or not. A recipe has no checksum.
    """
    fields, threads = FieldReader(bytes(memoryview(recipe))), thread_count(threads)
    syntax = Syntax(fields.unsigned(min(Syntax), max(Syntax)))
    try:
        if syntax == Syntax.JPEG_DCT:
            return jpeg_xl.rebuild(fields.raw(fields.remaining))
        if samples is None:
            raise RecodeError("It needs samples.")
        _check_samples(samples)
        edits = read_patch(fields)
        with using_threads(threads):
            return patched(_ENCODERS[syntax][1](words_of(samples), fields), edits)
    except RecodeError as error:
        raise StreamError(f"The recipe is damaged, or is for other samples. {error}") from None
    except _MALFORMED:
        raise StreamError("The recipe is damaged: its markers are malformed.") from None


def syntax_of(frame: bytes) -> Syntax:
    """Goes by the frame's first bytes, since labels can be wrong. Raises RecodeError."""
    if frame.startswith(markers.START_OF_IMAGE):
        process = markers.frame_header(frame).process
        if process in jpeg_xl.PROCESSES:
            return Syntax.JPEG_DCT
        if process in (markers.SOF_LOSSLESS, markers.SOF_JPEG_LS):
            return Syntax.JPEG_LS if process == markers.SOF_JPEG_LS else Syntax.JPEG_LOSSLESS
        raise RecodeError("The frame is in a hierarchical or arithmetic process of JPEG.")
    if frame.startswith((codestream.START, codestream.JP2_SIGNATURE)):
        return Syntax.JPEG_2000
    if rle.could_be(frame):
        return Syntax.RLE
    raise RecodeError("The frame is not JPEG, JPEG-LS, JPEG 2000 or RLE.")


def _best_split(frame: bytes, syntax: Syntax, shape: Shape | None, decoded: NDArray[Any] | None) -> Split:
    readings, join = _ENCODERS[syntax]
    best = None
    for samples, draft in readings(frame, shape, decoded):
        patch = patch_between(join(words_of(samples), FieldReader(draft)), frame)
        if best is None or 1 + len(patch) + len(draft) < len(best.recipe):
            best = Split(samples, bytes([syntax]) + patch + draft) if _is_small(patch, frame) else best
        if len(patch) <= _NEGLIGIBLE_PATCH_BYTES:
            break
    if best is None or len(best.recipe) > 4096 + len(frame) // 2:
        raise RecodeError(_NOT_REBUILT)
    return best


def _is_small(patch: bytes, frame: bytes) -> bool:
    return len(patch) <= 2 * _NEGLIGIBLE_PATCH_BYTES + len(frame) // 8


def _check_samples(samples: NDArray[Any]) -> None:
    if samples.ndim != 3 or samples.itemsize > 2 or not np.issubdtype(samples.dtype, np.integer):
        raise ValueError(
            "Samples must be 8- or 16-bit integers shaped (rows, columns, samples), "
            f"not {samples.dtype} shaped {samples.shape}."
        )
