"""For sets whose planes were each rescaled by a factor of their own, and so use different combs of levels.

Each plane of a group lists the levels that it uses, and its pixels are coded as places in that list.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.codec import Block, GroupCoder
from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.integers import read_flags, write_flags

Lists = list[NDArray[np.bool_]]


class PlaneListCoder:
    def __init__(self, of_places: GroupCoder, layout: Layout) -> None:
        self._of_places, self._layout = of_places, layout

    def encode(self, block: Block, box: Box) -> bytes:
        (places, lists), fields = to_places(block, self._layout.peak), FieldWriter()
        for used in lists:
            write_flags(fields, used)
        return fields.getvalue() + self._of_places.encode(places, box)

    def decode(self, data: bytes, box: Box) -> Block:
        fields = FieldReader(data)
        lists = [read_flags(fields, self._layout.peak + 1) for _ in range(len(box.slices) * self._layout.samples)]
        return _to_levels(self._of_places.decode(fields.raw(fields.remaining), box), lists)


def to_places(block: Block, peak: int) -> tuple[Block, Lists]:
    planes = block.reshape(-1, *block.shape[2:])
    lists = [np.bincount(plane.ravel(), minlength=peak + 1) > 0 for plane in planes]
    places = [(used.cumsum() - 1).astype(np.uint16)[plane] for plane, used in zip(planes, lists, strict=True)]
    return np.stack(places).reshape(block.shape), lists


def _to_levels(places: Block, lists: Lists) -> Block:
    planes = places.reshape(-1, *places.shape[2:])
    if any(plane.max() >= used.sum() for plane, used in zip(planes, lists, strict=True)):
        raise StreamError("The stream is damaged: a pixel lies beyond its plane's list of levels.")
    levels = [np.flatnonzero(used).astype(np.uint16)[plane] for plane, used in zip(planes, lists, strict=True)]
    return np.stack(levels).reshape(places.shape)
