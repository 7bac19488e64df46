"""How a pack of version 2 is cut into cells. It follows from the file's size alone, so it cannot be lost."""

import zlib
from dataclasses import dataclass
from typing import Self

SECTOR_BYTES = 4096
CHECKSUM_BYTES = 4
SIZE_UNIT = 256  # Every pack's size is a multiple of it.

# Below each size, its cell's. Small cells need more checksums, and large ones more parity for a sector that straddles.
_CELL_BYTES = ((1 << 16, 256), (1 << 18, 512), (1 << 20, 1024), (1 << 23, 2048))
_THREE_SECTORS_FROM = 1 << 21
_MOST_ROWS = 4096


@dataclass(frozen=True)
class Geometry:
    """Cell i is in column i mod `columns`, so a row's length of damage costs each column at most one cell."""

    size: int
    cell_bytes: int
    columns: int
    parity_rows: int

    @classmethod
    def of_size(cls, size: int) -> Self:
        cell_bytes = next((cell for below, cell in _CELL_BYTES if size < below), SECTOR_BYTES)
        columns = max(SECTOR_BYTES // cell_bytes + 1, -(-(size // cell_bytes) // _MOST_ROWS))
        return cls(size, cell_bytes, columns, parity_rows=3 if size >= _THREE_SECTORS_FROM else 1)

    @classmethod
    def for_content(cls, length: int) -> Self:
        size = length
        while True:
            size += -size % cls.of_size(size).cell_bytes
            if (geometry := cls.of_size(size)).capacity >= length:
                return geometry
            size += max(1, (length - geometry.capacity) // 2)

    @property
    def cells(self) -> int:
        return self.size // self.cell_bytes

    @property
    def data_cells(self) -> int:
        return self.cells - self.columns * self.parity_rows

    @property
    def payload_bytes(self) -> int:
        return self.cell_bytes - CHECKSUM_BYTES

    @property
    def capacity(self) -> int:
        return self.data_cells * self.payload_bytes

    def checksum(self, number: int, payload: bytes | memoryview) -> bytes:
        """Its start catches a cell from another place, or from a pack of another size."""
        return zlib.crc32(payload, (self.size + number) & 0xFFFFFFFF).to_bytes(CHECKSUM_BYTES, "little")
