"""Modality, VOI and palette lookup tables (PS3.3 C.11.1.1, C.11.2.1.1 and C.7.6.3.1.5).

pydicom's own fail on tables that scanners write: see tests/dicom/test_where_pydicom_fails.py.
"""

from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from slicevault.dicom.file.bulk_values import value_chunks
from slicevault.dicom.file.dataset import DataSet, Element
from slicevault.dicom.pixels.sample_format import PixelError

_MOST_ENTRIES = 1 << 16
_DISCRETE, _LINEAR, _INDIRECT = range(3)


@dataclass(frozen=True)
class LookupTable:
    first: int  # the input that maps to the first entry
    entries: NDArray[Any]
    top: int  # the greatest output that the entries' bits allow

    def __call__(self, inputs: NDArray[Any]) -> NDArray[Any]:
        return self.entries[np.clip(np.nan_to_num(inputs - float(self.first)), 0, len(self.entries) - 1).astype(int)]


def read_table(
    dataset: DataSet, descriptor: str, data: str, signed: bool, values: BinaryIO | None
) -> LookupTable | None:
    """None if it is absent or unreadable. `signed` is of the inputs. `values` holds tables that are bulk data."""
    description, element = dataset.element(descriptor), dataset.element(data)
    described = _words(dataset, description, values)
    if description is None or len(described) != 3:
        return None
    count, first, bits = int(described[0]) or _MOST_ENTRIES, int(described[1]), int(described[2])
    entries = _words(dataset, element, values)
    if element is None and "Palette" in data:
        entries = _expand(_words(dataset, dataset.element("Segmented" + data), values), bits, count)
    elif bits <= 8 and len(entries) < count:  # Two entries to a word
        entries = entries.view(np.uint8)
    if not len(entries):
        return None
    if (signed or description.vr == "SS") and first >= 1 << 15:
        first -= 1 << 16
    highest = int(entries[:count].max())
    if not 0 < bits <= 16 or highest >> bits:  # Writers get this wrong in both directions.
        bits = 16
    elif "Palette" in data and highest < 256:
        bits = 8
    return LookupTable(first, entries[:count], (1 << bits) - 1)


def _words(dataset: DataSet, element: Element | None, values: BinaryIO | None) -> NDArray[np.uint16]:
    if element is None or element.items is not None:
        return np.empty(0, np.uint16)
    if element.value is not None:
        words = np.frombuffer(element.value, "<u2" if dataset.little_endian else ">u2", element.length // 2)
        return words.astype("<u2")
    if values is None:
        raise PixelError("A lookup table is in the file, which was not given.")
    data = b"".join(value_chunks(values, dataset, element, range(min(element.length, 8 * _MOST_ENTRIES))))
    return np.frombuffer(data, "<u2", len(data) // 2)


def _expand(words: NDArray[np.uint16], bits: int, count: int) -> NDArray[np.uint16]:
    """PS3.3 C.7.9.2: runs of given entries, straight lines, and repeats of earlier segments."""
    data: list[int] = (words.view(np.uint8) if bits == 8 else words).tolist()
    width, entries = 8 if bits == 8 else 16, list[int]()

    def segment(at: int, may_repeat: bool) -> int:
        """Returns where the next one starts."""
        if at + 2 >= len(data) or not data[at + 1]:
            return len(data)
        kind, length = data[at : at + 2]
        if kind == _DISCRETE:
            entries.extend(data[at + 2 : at + 2 + length])
            return at + 2 + length
        if kind == _LINEAR and entries:
            entries.extend(np.linspace(entries[-1], data[at + 2], length + 1)[1:].round().astype(int).tolist())
            return at + 3
        if kind != _INDIRECT or not may_repeat:
            raise PixelError("Its segmented palette makes no sense.")
        offset = data[at + 2 : at + 2 + 32 // width]
        source = sum(part << width * n for n, part in enumerate(offset)) * 8 // width
        while length and source < len(data) and len(entries) < count:
            source, length = segment(source, may_repeat=False), length - 1
        return at + 2 + len(offset)

    at = 0
    while at < len(data) and len(entries) < count:
        at = segment(at, may_repeat=True)
    return np.array(entries, np.uint16)
