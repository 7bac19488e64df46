"""Reads the outer layer of a pack of version 1. Only its shared section has parity, in checksummed cells.

Cell i belongs to column i mod k, and the k parity cells continue that numbering, so any k cells in a row
can be lost and worked out again.
"""

import zlib
from collections.abc import Callable, Iterator

import numpy as np

from slicevault.storage.pack.format import LABEL_BYTES, Label, PackError

CELL_BYTES = 512
PAYLOAD_BYTES = CELL_BYTES - 4
_LEAST_PARITY_CELLS = 9  # A 4 KiB sector touches at most nine cells.
_CELLS_PER_PARITY_CELL = 16


def cell_count(length: int) -> int:
    return -(-length // PAYLOAD_BYTES)


def parity_count(length: int) -> int:
    cells = cell_count(length)
    return min(cells, max(_LEAST_PARITY_CELLS, -(-cells // _CELLS_PER_PARITY_CELL)))


def _checksum(payload: bytes, number: int) -> bytes:
    """Starting from the cell's number catches a cell in the wrong place."""
    return zlib.crc32(payload, number).to_bytes(4, "little")


class Version1Body:
    def __init__(self, read: Callable[[int, int], bytes], label: Label) -> None:
        if label.parity != parity_count(label.shared_length):
            raise PackError("The pack is damaged: its label makes no sense.")
        self._read, self._label = read, label
        self.read_unchecked = self.read = read
        self._cells = cell_count(label.shared_length) + label.parity
        self.size = label.shared_offset + self._cells * CELL_BYTES + LABEL_BYTES
        self.has_met_damage = False

    def flaws(self) -> list[str]:
        found, label = [], self._label.to_bytes()
        if any(self._read(at, LABEL_BYTES) != label for at in (0, self.size - LABEL_BYTES)):
            found.append("one of its two labels is altered")
        if cells := self._damaged_cells():
            found.append(f"{cells} cells of its shared section fail their checksums")
        return found

    def as_written(self) -> Iterator[bytes]:
        """With its labels and its shared section mended. Damage to its pixels stays."""
        label, start, step = self._label.to_bytes(), self._label.shared_offset, 1 << 22
        yield label
        yield from (self._read(at, min(step, start - at)) for at in range(LABEL_BYTES, start, step))
        for first in range(0, self._cells, step // CELL_BYTES):
            payloads = self._payloads(first, min(first + step // CELL_BYTES, self._cells))
            for number, found in enumerate(payloads, first):
                payload = found or self._repair(number)
                yield payload + _checksum(payload, number)
        yield label

    def read_shared(self, offset: int, length: int) -> bytes:
        if offset < 0 or offset + length > self._label.shared_length:
            raise PackError("The pack is damaged: its index points outside its shared section.")
        first = offset // PAYLOAD_BYTES
        payloads = self._payloads(first, cell_count(offset + length))
        whole = b"".join(payload or self._repair(number) for number, payload in enumerate(payloads, first))
        return whole[offset % PAYLOAD_BYTES :][:length]

    def _damaged_cells(self) -> int:
        step = 1 << 13
        return sum(self._payloads(at, min(at + step, self._cells)).count(None) for at in range(0, self._cells, step))

    def _payloads(self, first: int, stop: int) -> list[bytes | None]:
        """None stands for a cell that is damaged or cut off."""
        data = self._read(self._label.shared_offset + first * CELL_BYTES, (stop - first) * CELL_BYTES)
        cells = (data[at : at + CELL_BYTES] for at in range(0, (stop - first) * CELL_BYTES, CELL_BYTES))
        return [
            cell[:PAYLOAD_BYTES] if cell[PAYLOAD_BYTES:] == _checksum(cell[:PAYLOAD_BYTES], number) else None
            for number, cell in enumerate(cells, first)
        ]

    def _repair(self, number: int) -> bytes:
        self.has_met_damage = True
        columns, repaired = self._label.parity, np.zeros(PAYLOAD_BYTES, np.uint8)
        for other in range(number % columns, self._cells, columns):
            if other != number:
                payload = self._payloads(other, other + 1)[0]
                if payload is None:
                    raise PackError(
                        "The pack is damaged or truncated: its index, envelopes or model are beyond repair."
                    )
                repaired ^= np.frombuffer(payload, np.uint8)
        return repaired.tobytes()
