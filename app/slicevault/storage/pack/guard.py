"""The guarded section: what the whole set depends on, in checksummed cells with interleaved parity.

Cell i belongs to column i mod k, and the k parity cells continue that numbering, so any k cells in a row
can be lost and worked out again.
"""

import zlib
from collections.abc import Callable, Iterator

import numpy as np

from slicevault.storage.pack.format import Label, PackError

CELL_BYTES = 512
PAYLOAD_BYTES = CELL_BYTES - 4
_LEAST_PARITY_CELLS = 9  # A 4 KiB sector touches at most nine cells.
_CELLS_PER_PARITY_CELL = 16


def cell_count(length: int) -> int:
    return -(-length // PAYLOAD_BYTES)


def parity_count(length: int) -> int:
    cells = cell_count(length)
    return min(cells, max(_LEAST_PARITY_CELLS, -(-cells // _CELLS_PER_PARITY_CELL)))


def guarded_cells(contents: bytes | bytearray) -> Iterator[bytes]:
    count, columns = cell_count(len(contents)), parity_count(len(contents))
    parity = np.zeros((columns, PAYLOAD_BYTES), np.uint8)
    for number in range(count):
        payload = bytes(contents[number * PAYLOAD_BYTES : (number + 1) * PAYLOAD_BYTES]).ljust(PAYLOAD_BYTES, b"\0")
        parity[number % columns] ^= np.frombuffer(payload, np.uint8)
        yield payload + _checksum(payload, number)
    for number in range(count, count + columns):
        payload = parity[number % columns].tobytes()
        yield payload + _checksum(payload, number)


def _checksum(payload: bytes, number: int) -> bytes:
    """Starting from the cell's number catches a cell in the wrong place."""
    return zlib.crc32(payload, number).to_bytes(4, "little")


class GuardedSection:
    def __init__(self, read: Callable[[int, int], bytes], label: Label) -> None:
        self._read, self._label = read, label
        self._cells = cell_count(label.guarded_length) + label.parity_cells
        self.end = label.guarded_offset + self._cells * CELL_BYTES

    def read(self, offset: int, length: int) -> bytes:
        if offset < 0 or offset + length > self._label.guarded_length:
            raise PackError("The pack is damaged: its index points outside its guarded section.")
        first = offset // PAYLOAD_BYTES
        payloads = self._payloads(first, cell_count(offset + length))
        whole = b"".join(payload or self._repair(number) for number, payload in enumerate(payloads, first))
        return whole[offset % PAYLOAD_BYTES :][:length]

    def damaged_cells(self) -> int:
        step = 1 << 13
        return sum(self._payloads(at, min(at + step, self._cells)).count(None) for at in range(0, self._cells, step))

    def _payloads(self, first: int, stop: int) -> list[bytes | None]:
        """None stands for a cell that is damaged or cut off."""
        data = self._read(self._label.guarded_offset + first * CELL_BYTES, (stop - first) * CELL_BYTES)
        cells = (data[at : at + CELL_BYTES] for at in range(0, (stop - first) * CELL_BYTES, CELL_BYTES))
        return [
            cell[:PAYLOAD_BYTES] if cell[PAYLOAD_BYTES:] == _checksum(cell[:PAYLOAD_BYTES], number) else None
            for number, cell in enumerate(cells, first)
        ]

    def _repair(self, number: int) -> bytes:
        columns, repaired = self._label.parity_cells, np.zeros(PAYLOAD_BYTES, np.uint8)
        for other in range(number % columns, self._cells, columns):
            if other != number:
                payload = self._payloads(other, other + 1)[0]
                if payload is None:
                    raise PackError(
                        "The pack is damaged or truncated: its index, envelopes or model are beyond repair."
                    )
                repaired ^= np.frombuffer(payload, np.uint8)
        return repaired.tobytes()
