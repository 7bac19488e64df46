"""One of the two data sets that are being compared."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, Self

from slicevault.dicom.file.bulk_values import CHUNK_BYTES, value_chunks
from slicevault.dicom.file.dataset import DataSet, Element
from slicevault.dicom.file.header import Header


@dataclass(frozen=True)
class Side:
    values: BinaryIO  # the file that the elements' offsets refer to
    dataset: DataSet
    syntax: str

    @classmethod
    def of(cls, file: BinaryIO, header: Header) -> Self:
        return cls(header.values_in(file), header.dataset, header.transfer_syntax)

    def chunks(self, element: Element) -> Iterator[bytes]:
        """In little endian order, and padded to an even length."""
        yield from value_chunks(self.values, self.dataset, element)
        yield bytes(element.length % 2)


def are_equal(one: Iterable[bytes], other: Iterable[bytes]) -> bool:
    """However each is cut into chunks."""
    others, pending = iter(other), b""
    for chunk in one:
        for at in range(0, len(chunk), CHUNK_BYTES):
            part = chunk[at : at + CHUNK_BYTES]
            while len(pending) < len(part) and (more := next(others, None)) is not None:
                pending += more
            if not pending.startswith(part):
                return False
            pending = pending[len(part) :]
    return not pending and not any(others)
