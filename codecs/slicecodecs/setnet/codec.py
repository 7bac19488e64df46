"""The codec as the container sees it."""

from dataclasses import dataclass
from typing import Literal

from slicecodecs.codec import Block, Codec
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.fit.set import fit_model
from slicecodecs.setnet.groups import GroupCoder
from slicecodecs.setnet.model import Model


@dataclass(frozen=True)
class SetnetOptions:
    effort: Literal["fast", "default", "max"] = "default"


class Setnet(Codec):
    Options = SetnetOptions

    @classmethod
    def fit(cls, volume: Block, layout: Layout, options: SetnetOptions) -> bytes:
        fields = FieldWriter()
        fit_model(volume, layout, options.effort).write(fields)
        return fields.getvalue()

    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        fields = FieldReader(model)
        parsed = Model.read(fields, layout)
        fields.finish()
        self.group_slices = parsed.group_slices
        self._coder = GroupCoder(parsed, layout)

    def encode(self, block: Block, box: Box) -> bytes:
        return self._coder.encode(block, box)

    def decode(self, data: bytes, box: Box) -> Block:
        return self._coder.decode(data, box)
