"""From stored values to the 8-bit grey or RGB that a screen shows (PS3.4 N.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.pixels.colour_spaces import YBR_SPACES, rgb_from_ybr
from slicevault.dicom.pixels.sample_format import PixelError, SampleFormat
from slicevault.dicom.rendering.lookup_tables import read_table

WINDOW_FUNCTIONS = ("LINEAR", "LINEAR_EXACT", "SIGMOID")
_BAND_ROWS = 256  # Floating point is used on this many rows at a time.
# XA, XRF and bi-plane XA. Their Modality LUT leads back to X-ray intensity, and is not for display (C.8.7.1.1.2).
_WINDOWED_AS_STORED = tuple(f"1.2.840.10008.5.1.4.1.1.12.{number}" for number in (1, 2, 3))

_Step = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass(frozen=True)
class Window:
    center: float
    width: float  # above 0
    function: str = "LINEAR"

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        """PS3.3 C.11.2.1.2 and C.11.2.1.3, onto 0 to 1 before clipping."""
        if self.function == "SIGMOID":
            return 1 / (1 + np.exp(-4 * (values - self.center) / self.width))
        if self.function == "LINEAR_EXACT" or self.width < 1:  # Narrow windows on PET and maps seldom say so.
            return (values - self.center) / self.width + 0.5
        if self.width == 1:
            return (values > self.center - 0.5).astype(float)
        return (values - (self.center - 0.5)) / (self.width - 1) + 0.5


def displayed(
    stored: NDArray[Any], dataset: DataSet, photometric: str, index: int, window: Window | None, values: BinaryIO | None
) -> NDArray[np.uint8]:
    """`stored` is (rows, columns, samples). The result is (rows, columns) for grey, else (rows, columns, 3)."""
    form = SampleFormat.of(dataset)
    stored = _within_bits_stored(stored, dataset, form)
    with np.errstate(all="ignore"):
        if stored.shape[2] > 2:
            stored, step = stored[..., :3], _colour(photometric, form.bits_stored)
        elif photometric == "PALETTE COLOR":
            stored, step = stored[..., 0], _palette(dataset, form, values)
        else:
            stored = stored[..., 0]
            step = _grey(stored, dataset, photometric, index, window, values)

        def levels(part: NDArray[Any]) -> NDArray[np.uint8]:
            return (np.nan_to_num(step(part.astype(float))).clip(0, 1) * 255 + 0.5).astype(np.uint8)

        if stored.ndim == 2 and stored.itemsize <= 2 and stored.size > 1 << 16:  # Once for each possible value
            table = levels(np.arange(1 << 8 * stored.itemsize).astype(stored.dtype))
            return table[stored]
        return np.concatenate([levels(stored[at : at + _BAND_ROWS]) for at in range(0, len(stored), _BAND_ROWS)])


def functional_group(dataset: DataSet, index: int, sequence: str) -> DataSet:
    """Where a frame's attributes of one kind are: in its own groups, the shared ones (C.7.6.16), or the top level."""
    own = dataset.sequence("PerFrameFunctionalGroupsSequence")[index : index + 1]
    groups = (*own, *dataset.sequence("SharedFunctionalGroupsSequence")[:1])
    return next((item for group in groups for item in group.sequence(sequence)), dataset)


def _within_bits_stored(stored: NDArray[Any], dataset: DataSet, form: SampleFormat) -> NDArray[Any]:
    """Drops overlay bits, and extends the sign."""
    bits = 8 * stored.itemsize
    if stored.dtype.kind == "f" or form.bits_stored >= bits:
        return stored
    high_bit = dataset.integer("HighBit") or 0
    if not form.bits_stored <= high_bit < bits:
        high_bit = form.bits_stored - 1
    return stored << (bits - 1 - high_bit) >> (bits - form.bits_stored)


def own_window(
    stored: NDArray[Any], dataset: DataSet, photometric: str, index: int, values: BinaryIO | None
) -> tuple[Window | None, bool]:
    """The window that `displayed` uses if given none, or None for colour; and whether a table is used in its place."""
    if stored.shape[2] > 2 or photometric == "PALETTE COLOR":
        return None, False
    stored = _within_bits_stored(stored, dataset, SampleFormat.of(dataset))[..., 0]
    with np.errstate(all="ignore"):
        modality, voi = _grey_steps(stored, dataset, index, None, values)
        return (voi, False) if isinstance(voi, Window) else (_full_range(modality, stored, dataset), True)


def _grey_steps(
    stored: NDArray[Any], dataset: DataSet, index: int, window: Window | None, values: BinaryIO | None
) -> tuple[_Step, _Step]:
    modality = _modality(functional_group(dataset, index, "PixelValueTransformationSequence"), stored, values)
    form = SampleFormat.of(dataset)
    least = -(2.0 ** (form.bits_stored - 1)) if stored.dtype.kind == "i" else 0
    signed = bool(modality(np.array([least])).min() < 0)
    voi = window or _voi(functional_group(dataset, index, "FrameVOILUTSequence"), signed, values)
    if stored.dtype.kind == "f" and isinstance(voi, Window) and (voi.width, voi.function) in ((1, "LINEAR"), (1, "")):
        voi = Window(voi.center, 1, "LINEAR_EXACT")  # A map from 0 to 1 is meant, and not a threshold.
    return modality, voi or _full_range(modality, stored, dataset)


def _grey(
    stored: NDArray[Any], dataset: DataSet, photometric: str, index: int, window: Window | None, values: BinaryIO | None
) -> _Step:
    modality, voi = _grey_steps(stored, dataset, index, window, values)
    # With MONOCHROME1, an INVERSE shape says the same thing again (C.8.11.3.1.2).
    if photometric == "MONOCHROME1" or dataset.text("PresentationLUTShape") == "INVERSE":
        return lambda part: 1 - voi(modality(part))
    return lambda part: voi(modality(part))


def _modality(source: DataSet, stored: NDArray[Any], values: BinaryIO | None) -> _Step:
    if source.text("SOPClassUID") in _WINDOWED_AS_STORED:
        return lambda part: part
    for item in source.sequence("ModalityLUTSequence"):
        if table := read_table(item, "LUTDescriptor", "LUTData", stored.dtype.kind == "i", values):
            return lambda part: table(part).astype(float)
    slope, intercept = (_first(source, keyword) for keyword in ("RescaleSlope", "RescaleIntercept"))
    return lambda part: part * (slope or 1) + (intercept or 0)


def _voi(source: DataSet, signed: bool, values: BinaryIO | None) -> _Step | None:
    for item in source.sequence("VOILUTSequence"):
        if table := read_table(item, "LUTDescriptor", "LUTData", signed, values):
            return lambda part: table(part) / table.top
    center, width = _first(source, "WindowCenter"), _first(source, "WindowWidth")
    if center is None or width is None or width <= 0:
        return None
    return Window(center, width, source.text("VOILUTFunction"))


def _full_range(modality: _Step, stored: NDArray[Any], dataset: DataSet) -> Window:
    """From the least value to the greatest, padding aside."""
    wanted = np.isfinite(stored)
    if padding := dataset.numbers("PixelPaddingValue") + dataset.numbers("PixelPaddingRangeLimit"):
        ends = np.array(padding).astype(np.int64).astype(stored.dtype)  # Its VR does not always have the pixels' sign.
        wanted &= (stored < ends.min()) | (stored > ends.max())
    present = modality(np.unique(stored[wanted]).astype(float)) if wanted.any() else np.zeros(1)
    low, high = float(present.min()), float(present.max())
    if low == high:
        low, high = min(low, 0), max(high, 0) or 1
    return Window((low + high) / 2, high - low, "LINEAR_EXACT")


def _palette(dataset: DataSet, form: SampleFormat, values: BinaryIO | None) -> _Step:
    names = [f"{colour}PaletteColorLookupTable" for colour in ("Red", "Green", "Blue")]
    found = [read_table(dataset, f"{name}Descriptor", f"{name}Data", form.dtype.kind == "i", values) for name in names]
    tables = [table for table in found if table]
    if len(tables) < 3:
        raise PixelError("It is in PALETTE COLOR, and has no palette that can be read.")
    top = max(table.top for table in tables)
    return lambda part: np.stack([table(part) / top for table in tables], -1)


def _colour(photometric: str, bits: int) -> _Step:
    if photometric.startswith(YBR_SPACES):
        return lambda part: rgb_from_ybr(part, photometric, bits)
    return lambda part: part / (2.0**bits - 1)


def _first(dataset: DataSet, keyword: str) -> float | None:
    return next(iter(dataset.numbers(keyword)), None)
