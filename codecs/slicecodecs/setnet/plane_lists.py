"""For sets whose planes were each rescaled by a factor of their own, and so use different combs of levels.

Each plane of a group lists the levels that it uses, and its pixels are coded as places in that list.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block
from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.setnet.integers import read_flags, write_flags

Lists = list[NDArray[np.bool_]]


def to_places(block: Block, peak: int) -> tuple[Block, Lists]:
    planes = block.reshape(-1, *block.shape[2:])
    lists = [np.bincount(plane.ravel(), minlength=peak + 1) > 0 for plane in planes]
    places = [(used.cumsum() - 1).astype(np.uint16)[plane] for plane, used in zip(planes, lists, strict=True)]
    return np.stack(places).reshape(block.shape), lists


def to_levels(places: Block, lists: Lists) -> Block:
    planes = places.reshape(-1, *places.shape[2:])
    if any(plane.max() >= used.sum() for plane, used in zip(planes, lists, strict=True)):
        raise StreamError("The stream is damaged: a pixel lies beyond its plane's list of levels.")
    levels = [np.flatnonzero(used).astype(np.uint16)[plane] for plane, used in zip(planes, lists, strict=True)]
    return np.stack(levels).reshape(places.shape)


def join_lists(lists: Lists, codes: bytes) -> bytes:
    fields = FieldWriter()
    for used in lists:
        write_flags(fields, used)
    return fields.getvalue() + codes


def split_lists(data: bytes, planes: int, peak: int) -> tuple[Lists, bytes]:
    fields = FieldReader(data)
    return [read_flags(fields, peak + 1) for _ in range(planes)], fields.raw(fields.remaining)
