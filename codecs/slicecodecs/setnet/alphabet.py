"""The levels that a set uses, and the pixels that are padding in all its planes. The walk sees only *ranks*."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Layout
from slicecodecs.setnet.integers import read_flags, write_flags

LEVELS = 1 << 16
MOST_MASK_PIXELS = 1 << 26


@dataclass(frozen=True)
class Alphabet:
    listed: NDArray[np.bool_]  # for each level from 0 to the peak, whether it has a rank
    turn: int  # Ranks start at this listed level and wrap round, which heals signed values stored as unsigned.
    max_error: int  # in ranks
    padding: NDArray[np.bool_] | None = None  # (rows, columns); these pixels are never coded
    padding_level: int = 0

    @functools.cached_property
    def top_rank(self) -> int:
        return int(np.count_nonzero(self.listed)) - 1

    @functools.cached_property
    def levels(self) -> NDArray[np.uint16]:
        """By rank. The padding's level follows the top rank."""
        table = np.full(LEVELS, self.padding_level, np.uint16)
        table[: self.top_rank + 1] = np.roll(np.flatnonzero(self.listed), -self.turn)
        return table

    @functools.cached_property
    def ranks(self) -> NDArray[np.uint16]:
        """By level. One that is not listed goes to the nearest that is."""
        listed = np.flatnonzero(self.listed)
        table = np.zeros(LEVELS, np.uint16)
        nearest = np.searchsorted((listed[:-1] + listed[1:]) // 2, np.arange(len(self.listed)))
        table[: len(nearest)] = (nearest - self.turn) % len(listed)
        return table

    def write(self, fields: FieldWriter) -> None:
        write_flags(fields, self.listed)
        fields.unsigned(self.turn, self.max_error, self.padding is not None)
        if self.padding is not None:
            fields.unsigned(self.padding_level)
            write_flags(fields, self.padding)

    @classmethod
    def read(cls, fields: FieldReader, layout: Layout) -> "Alphabet":
        listed = read_flags(fields, layout.peak + 1)
        count = int(np.count_nonzero(listed))
        turn, max_error = fields.unsigned(0, count - 1), fields.unsigned(0, layout.max_error)
        if not fields.unsigned(0, 1):
            return cls(listed, turn, max_error)
        if count == LEVELS or layout.rows * layout.columns > MOST_MASK_PIXELS:
            raise StreamError("The stream is damaged: its model has no room for padding.")
        level = fields.unsigned(0, layout.peak)
        padding = read_flags(fields, layout.rows * layout.columns).reshape(layout.rows, layout.columns)
        return cls(listed, turn, max_error, padding, level)
