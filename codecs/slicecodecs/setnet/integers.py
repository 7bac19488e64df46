"""Lists of small signed integers in few bits: exponential Golomb codes, with all the prefixes before all the rests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter

_MOST_ORDER = 16
_MOST_BITS = 32


def write_integers(fields: FieldWriter, values: NDArray[Any]) -> None:
    """The reader has to know how many there are."""
    signed = values.astype(np.int64).ravel()
    folded = signed << 1 ^ signed >> 63
    order = min(range(_MOST_ORDER + 1), key=lambda order: (2 * _lengths(folded + (1 << order)) - order).sum())
    codes = folded + (1 << order)
    lengths = _lengths(codes)
    prefixes = np.zeros((lengths - order + 1).sum(), np.uint8)
    prefixes[np.cumsum(lengths - order + 1) - 1] = 1
    rests = np.repeat(codes, lengths) >> _places(lengths) & 1
    fields.unsigned(order)
    fields.sized(np.packbits(np.concatenate([prefixes, rests])).tobytes())


def read_integers(fields: FieldReader, count: int) -> NDArray[np.int64]:
    order = fields.unsigned(0, _MOST_ORDER)
    bits = np.unpackbits(np.frombuffer(fields.sized(), np.uint8))
    ends = np.flatnonzero(bits)[:count]
    lengths = np.diff(ends, prepend=-1) - 1 + order
    rests = bits[ends[-1] + 1 :] if len(ends) else bits
    if len(ends) < count or lengths.max(initial=0) > _MOST_BITS or lengths.sum() > len(rests):
        raise StreamError("The stream is damaged: a list of numbers in its model is malformed.")
    codes = 1 << lengths
    np.add.at(codes, np.repeat(np.arange(count), lengths), rests[: lengths.sum()].astype(np.int64) << _places(lengths))
    folded = codes - (1 << order)
    return folded >> 1 ^ -(folded & 1)


def write_flags(fields: FieldWriter, flags: NDArray[np.bool_]) -> None:
    """Runs, false ones first and the last left out. Each is much like the one two before, in a mask as in a comb."""
    runs = np.diff(np.flatnonzero(np.diff(flags.ravel(), prepend=False)), prepend=0)
    fields.unsigned(len(runs))
    write_integers(fields, runs - np.concatenate([[0, 0], runs])[:-2])


def read_flags(fields: FieldReader, count: int) -> NDArray[np.bool_]:
    runs = read_integers(fields, fields.unsigned(0, count))
    runs[0::2], runs[1::2] = runs[0::2].cumsum(), runs[1::2].cumsum()
    if runs.min(initial=0) < 0 or runs.max(initial=0) > count or runs.sum() > count:
        raise StreamError("The stream is damaged: the runs in its model do not fit.")
    return np.repeat(np.arange(len(runs) + 1) % 2 == 1, [*runs, count - runs.sum()])


def _lengths(codes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Bits after the leading one."""
    return np.frexp(codes)[1].astype(np.int64) - 1


def _places(lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each length n in turn: n - 1, n - 2, ..., 0."""
    return np.repeat(lengths.cumsum(), lengths) - 1 - np.arange(lengths.sum())
