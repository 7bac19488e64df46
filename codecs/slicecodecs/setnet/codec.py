"""The codec as the container sees it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from slicecodecs.codec import Block, Codec
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.fit.choice import choose_model
from slicecodecs.setnet.model import Model
from slicecodecs.setnet.modes import coder_for
from slicecodecs.setnet.network.groups import NetworkCoder


@dataclass(frozen=True)
class SetnetOptions:
    # A larger network, trained for longer, gives fewer bytes and is slower both ways.
    effort: Literal["fast", "default", "max"] = "default"


class Setnet(Codec):
    Options = SetnetOptions

    @classmethod
    def fit(cls, volume: Block, layout: Layout, options: SetnetOptions) -> bytes:
        return choose_model(volume, layout, options.effort).to_bytes()

    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        parsed = Model.parse(model, layout)
        self.group_slices = parsed.group_slices
        self.holds_images = parsed.centroids is not None
        self._coder = coder_for(parsed, layout)

    def encode(self, block: Block, box: Box) -> bytes:
        return self._coder.encode(block, box)

    def decode(self, data: bytes, box: Box) -> Block:
        return self._coder.decode(data, box)

    def decode_in_steps(self, data: bytes, box: Box) -> Iterator[Block]:
        if isinstance(self._coder, NetworkCoder):
            return self._coder.decode_in_steps(data, box)
        return super().decode_in_steps(data, box)
