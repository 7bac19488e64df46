"""The `cas-nnp` codec: whether each slice has networks of its own, or the set shares them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from slicecodecs.cas_nnp.examples import spread_tiles
from slicecodecs.cas_nnp.predictor import Predictor
from slicecodecs.cas_nnp.scan import code_block
from slicecodecs.codec import Block, Codec
from slicecodecs.coding.range_coder import finish_decoding, finish_encoding, new_decoder, new_encoder
from slicecodecs.fields import FieldReader
from slicecodecs.layout import Box, Layout
from slicecodecs.predictive.groups import slices_within

_SHARED, _PER_SLICE = b"\0", b"\1"
_LEAST_SAVING = 0.01  # for which it is worth training on every slice
_HOPE = 0.05  # the most that a slice's own networks are expected to save, before their weights are counted


@dataclass(frozen=True)
class CasNnpOptions:
    weights: Literal["auto", "slice", "set"] = "auto"


class CasNnp(Codec):
    Options = CasNnpOptions

    @classmethod
    def fit(cls, volume: Block, layout: Layout, options: CasNnpOptions) -> bytes:
        if options.weights == "slice":
            return _PER_SLICE
        shared = Predictor.fit(spread_tiles(volume, layout), layout)
        if options.weights == "auto" and _own_weights_pay(volume, layout, shared):
            return _PER_SLICE
        return _SHARED + shared.to_bytes()

    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        fields = FieldReader(model)
        self._shared = None if fields.unsigned(0, 1) else Predictor.read(fields)
        fields.finish()
        self.group_slices = slices_within(layout, 1 << 18) if self._shared else 1

    def encode(self, block: Block, box: Box) -> bytes:
        return _encode(block, self.layout, self._shared) if self._shared else _encode_alone(block, self.layout)

    def decode(self, data: bytes, box: Box) -> Block:
        fields = FieldReader(data)
        predictor = self._shared or Predictor.read(fields)
        decoder, block = new_decoder(fields.raw(fields.remaining)), np.zeros(self.layout.block_shape(box), np.uint16)
        code_block(decoder, block, predictor, self.layout, encoding=False)
        finish_decoding(decoder)
        return block


def _encode(block: Block, layout: Layout, predictor: Predictor) -> bytes:
    encoder = new_encoder(16 * block.size)
    code_block(encoder, block.copy(), predictor, layout, encoding=True)
    return finish_encoding(encoder)


def _encode_alone(block: Block, layout: Layout) -> bytes:
    predictor = Predictor.fit(list(block[0]), layout)
    return predictor.to_bytes() + _encode(block, layout, predictor)


def _own_weights_pay(volume: Block, layout: Layout, shared: Predictor) -> bool:
    """Try two slices both ways, unless they are too small to stand a chance."""
    boxes = list(layout.boxes(1))
    if len(boxes) == 1:
        return False
    for box in boxes[len(boxes) // 4], boxes[3 * len(boxes) // 4]:
        block = volume[box.index]
        size = len(_encode(block, layout, shared))
        if _HOPE * size < len(shared.to_bytes()) or len(_encode_alone(block, layout)) > (1 - _LEAST_SAVING) * size:
            return False
    return True
