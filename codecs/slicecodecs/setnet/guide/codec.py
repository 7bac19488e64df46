"""setnet with a guide, as the container sees it."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from slicecodecs.blas import one_blas_thread
from slicecodecs.codec import Block
from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.guide.applying import GroupGuide, GuideSlices, TileFilter
from slicecodecs.setnet.guide.filter import GuideFilter
from slicecodecs.setnet.guide.fitting import fit_guided
from slicecodecs.setnet.model import Model
from slicecodecs.setnet.network.groups import NetworkCoder


class GuidedSetnet:
    """As a `Codec`, but each method also takes the guide for the same slices."""

    @classmethod
    def fit(cls, volume: Block, layout: Layout, effort: str, guide: NDArray[Any]) -> bytes:
        with one_blas_thread():
            given, model = fit_guided(volume, guide, layout, effort)
        given.write(fields := FieldWriter())
        return fields.getvalue() + model.to_bytes()

    def __init__(self, model: bytes, layout: Layout) -> None:
        self._filter, self._layout = GuideFilter.read(fields := FieldReader(model)), layout
        parsed = Model.parse(fields.raw(fields.remaining), layout, last_stage=0, is_guided=True)
        if parsed.predictor is None or layout.samples > 1:
            raise StreamError("The stream is damaged: only grey images in the network mode can have a guide.")
        self.group_slices, self._coder = parsed.group_slices, NetworkCoder(parsed.alphabet, parsed.predictor, layout)
        self._tiles: dict[tuple[range, range], TileFilter] = {}

    def encode(self, block: Block, box: Box, guide: GuideSlices) -> bytes:
        return self._coder.encode(block, box, self._guide(box, guide))

    def decode_in_steps(self, data: bytes, box: Box, guide: GuideSlices) -> Iterator[Block]:
        return self._coder.decode_in_steps(data, box, self._guide(box, guide))

    def _guide(self, box: Box, slices: GuideSlices) -> GroupGuide:
        if (box.rows, box.columns) not in self._tiles:
            self._tiles[box.rows, box.columns] = TileFilter(self._filter, box, self._layout)
        return GroupGuide(self._tiles[box.rows, box.columns], slices, len(box.slices))
