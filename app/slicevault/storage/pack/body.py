"""Finds a pack's label, and opens the outer layer that its version has."""

from collections.abc import Callable, Iterator

from slicevault.storage.pack.cells import Cells
from slicevault.storage.pack.format import LABEL_BYTES, MOST_INDEX_BYTES, Label, NewerPackError, PackError
from slicevault.storage.pack.geometry import SIZE_UNIT, Geometry
from slicevault.storage.pack.version1 import Version1Body

Read = Callable[[int, int], bytes]  # offset and length


class Version2Body(Cells):
    def __init__(self, read: Read, label: Label) -> None:
        self.size, self._label = label.parity * SIZE_UNIT, label
        super().__init__(read, Geometry.of_size(self.size))

    def read_shared(self, offset: int, length: int) -> bytes:
        if offset < 0 or offset + length > self._label.shared_length:
            raise PackError("The pack is damaged: its index points outside its shared section.")
        return self.read(self._label.shared_offset + offset, length)

    def flaws(self) -> list[str]:
        cells = self.damaged_cells()
        return [f"{cells} of its {self.geometry.cells} cells fail their checksums"] if cells else []


Body = Version1Body | Version2Body


def open_body(read: Read, size: int) -> tuple[Label, Body]:
    label, is_intact = _find_label(read, size)
    if label.index_plain_length > MOST_INDEX_BYTES:
        raise PackError("The pack is damaged: its label makes no sense.")
    body = Version1Body(read, label) if label.version == 1 else Version2Body(read, label)
    if label.shared_offset > size or body.size > 2 * size + (1 << 16):
        raise PackError("The pack is truncated: its index is missing.")
    body.has_met_damage = not is_intact
    return label, body


def _find_label(read: Read, size: int) -> tuple[Label, bool]:
    """The label, and whether it was in its place."""
    try:
        return Label.parse(read(0, LABEL_BYTES)), True
    except NewerPackError:
        raise
    except PackError as error:
        for spare in _spare_labels(read, size):
            try:
                return Label.parse(spare()), False
            except PackError:
                pass
        raise error from None


def _spare_labels(read: Read, size: int) -> Iterator[Callable[[], bytes]]:
    yield lambda: read(max(0, size - LABEL_BYTES), LABEL_BYTES)  # Version 1 repeats it.
    if size % SIZE_UNIT == 0:
        yield lambda: Cells(read, Geometry.of_size(size)).read(0, LABEL_BYTES)
