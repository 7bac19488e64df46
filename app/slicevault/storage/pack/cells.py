"""The outer layer of a pack of version 2: all its content in checksummed cells, and then parity cells."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

import numpy as np

from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.geometry import Geometry
from slicevault.storage.pack.reed_solomon import Syndromes

Payload = bytes | memoryview

_BATCH_BYTES = 1 << 22


def spread_into_cells(file: BinaryIO, geometry: Geometry) -> None:
    """Turns a file of content into a pack, in place. Going backwards, it overwrites only what it has read."""
    step, size = geometry.payload_bytes, geometry.cell_bytes

    def move(numbers: range) -> list[Payload | None]:
        count = len(range(numbers.start, min(numbers.stop, geometry.data_cells)))
        file.seek(numbers.start * step)
        content = memoryview(file.read(count * step).ljust(count * step, b"\0"))
        payloads = [content[n * step : (n + 1) * step] for n in range(count)]
        file.seek(numbers.start * size)
        file.write(_cells_of(geometry, numbers.start, payloads))
        return [*payloads, *[None] * (len(numbers) - count)]

    parity = _solve(geometry, move)
    file.seek(geometry.data_cells * size)
    file.write(_cells_of(geometry, geometry.data_cells, (parity[number] for number in sorted(parity))))


class Cells:
    """Offsets are in the content. Mending reads the whole pack once, and keeps what it has worked out."""

    def __init__(self, read: Callable[[int, int], bytes], geometry: Geometry) -> None:
        self._read, self.geometry = read, geometry
        self._mended: dict[int, bytes] = {}
        self._mending = threading.Lock()
        self.has_met_damage = False

    def read_unchecked(self, offset: int, length: int) -> bytes:
        """For what has a checksum of its own."""
        numbers, size, step = self._covering(offset, length), self.geometry.cell_bytes, self.geometry.payload_bytes
        cells = np.frombuffer(self._cell_bytes(numbers), np.uint8).reshape(-1, size)
        return cells[:, :step].tobytes()[offset % step :][:length]

    def read(self, offset: int, length: int) -> bytes:
        whole = b"".join(self._sound_payloads(self._covering(offset, length)))
        return whole[offset % self.geometry.payload_bytes :][:length]

    def damaged_cells(self) -> int:
        return sum(self._payloads(numbers).count(None) for numbers in _batches(self.geometry))

    def as_written(self) -> Iterator[bytes]:
        """The whole file, with its damage undone."""
        for numbers in _batches(self.geometry):
            yield _cells_of(self.geometry, numbers.start, self._sound_payloads(numbers))

    def _covering(self, offset: int, length: int) -> range:
        if offset < 0 or offset + length > self.geometry.capacity:
            raise PackError("The pack is damaged: its index points outside it.")
        step = self.geometry.payload_bytes
        return range(offset // step, -(-(offset + length) // step))

    def _cell_bytes(self, numbers: range) -> bytes:
        size = self.geometry.cell_bytes
        return self._read(numbers.start * size, len(numbers) * size).ljust(len(numbers) * size, b"\0")

    def _payloads(self, numbers: range) -> list[Payload | None]:
        """None stands for a cell that is damaged or cut off."""
        data, size, step = memoryview(self._cell_bytes(numbers)), self.geometry.cell_bytes, self.geometry.payload_bytes
        cells = (data[at : at + size] for at in range(0, len(data), size))
        return [
            cell[:step] if cell[step:] == self.geometry.checksum(number, cell[:step]) else None
            for number, cell in zip(numbers, cells, strict=True)
        ]

    def _sound_payloads(self, numbers: range) -> list[Payload]:
        found = dict(zip(numbers, self._payloads(numbers), strict=True))
        if lost := {number for number, payload in found.items() if payload is None}:
            self.has_met_damage = True
            with self._mending:
                if lost - self._mended.keys():
                    self._mended |= _solve(self.geometry, self._payloads, wanted=lost)
            if lost - self._mended.keys():
                raise PackError("The pack is damaged or truncated, and that part of it is beyond repair.")
        return [self._mended[number] if payload is None else payload for number, payload in found.items()]


def _solve(
    geometry: Geometry, payloads_of: Callable[[range], list[Payload | None]], wanted: Iterable[int] = ()
) -> dict[int, bytes]:
    """Cell -> payload, for the unknown and wanted cells of each column that has no more of them than it has parity."""
    columns, step, wanted = geometry.columns, geometry.payload_bytes, set(wanted)
    syndromes, blank = Syndromes(geometry.parity_rows, columns, step // 2), bytes(step)
    unknown: dict[int, list[int]] = defaultdict(list)  # column -> rows
    for numbers in reversed(_batches(geometry)):
        known: list[Payload] = []
        for number, payload in zip(numbers, payloads_of(numbers), strict=True):
            if payload is None or number in wanted:  # A failing disk may give a cell now that it did not just before.
                unknown[number % columns].append(number // columns)
                payload = blank
            known.append(payload)
        known += [blank] * (-len(known) % columns)
        for row in np.frombuffer(b"".join(known), "<u2").reshape(-1, columns, step // 2)[::-1]:
            syndromes.add_row(row)
    return {
        row * columns + column: symbols.astype("<u2").tobytes()
        for column, rows in unknown.items()
        if len(rows) <= geometry.parity_rows
        for row, symbols in zip(rows, syndromes.solve(column, rows), strict=True)
    }


def _batches(geometry: Geometry) -> list[range]:
    """All the cells, in whole rows."""
    step = geometry.columns * max(1, _BATCH_BYTES // (geometry.columns * geometry.cell_bytes))
    return [range(at, min(at + step, geometry.cells)) for at in range(0, geometry.cells, step)]


def _cells_of(geometry: Geometry, first: int, payloads: Iterable[Payload]) -> bytes:
    numbered = enumerate(payloads, first)
    return b"".join(part for number, payload in numbered for part in (payload, geometry.checksum(number, payload)))
