"""`spiht3d`: each group of slices is transformed, scaled, and coded one bit plane at a time."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from slicecodecs.codec import Block, EmbeddedCodec
from slicecodecs.coding.quantiser import quantise_levels, restore_levels
from slicecodecs.coding.range_coder import Coder, finish_decoding, finish_encoding, new_decoder, new_encoder
from slicecodecs.errors import StreamError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.layout import Box, Layout
from slicecodecs.spiht3d.lifting import Filter
from slicecodecs.spiht3d.passes import decode_planes, encode_planes
from slicecodecs.spiht3d.transform import Transform
from slicecodecs.spiht3d.trees import Trees, interior, new_planes, plant_trees

_FILTERS: tuple[Filter, ...] = get_args(Filter)
_MOST_BIT_PLANES = 30
_LONE_SLICE_LEVELS = 5  # The paper's two or three are all that the axial direction has room for.
_LARGE_TILE = 1 << 20  # samples; sixteen such slices would take half a gigabyte on each thread


@dataclass(frozen=True)
class Spiht3dOptions:
    filter: Filter = "S+P"
    group_slices: Literal[8, 16] = 8


class Spiht3d(EmbeddedCodec):
    Options = Spiht3dOptions

    @classmethod
    def fit(cls, volume: Block, layout: Layout, options: Spiht3dOptions) -> bytes:
        rows, columns = layout.tile
        large = rows * columns * layout.samples > _LARGE_TILE
        fields = FieldWriter()
        fields.unsigned(_FILTERS.index(options.filter), 2 if options.group_slices == 8 or large else 3)
        return fields.getvalue()

    def __init__(self, model: bytes, layout: Layout) -> None:
        super().__init__(model, layout)
        fields = FieldReader(model)
        self._wavelet = _FILTERS[fields.unsigned(0, len(_FILTERS) - 1)]
        self._levels = fields.unsigned(2, 3)
        fields.finish()
        self.group_slices = 2 << self._levels

    def encode(self, block: Block, box: Box) -> bytes:
        transform, trees = self._geometry(box)
        source = new_planes(trees)
        for sample, volume in enumerate(interior(trees, source)):
            for image, levels in zip(volume, block[:, sample], strict=True):
                image[...] = quantise_levels(levels, self.layout.max_error)
            transform.forward(volume)
        for plane, axial_shift in zip(source, trees.axial_shifts, strict=True):
            plane <<= trees.transaxial_shifts + axial_shift
        bit_planes = max(int(source.max()), -int(source.min())).bit_length()
        encoder = new_encoder(16 * block.size + 64)
        encode_planes(encoder, trees, source, bit_planes)
        return bytes([bit_planes]) + finish_encoding(encoder)

    def decode(self, data: bytes, box: Box) -> Block:
        decoder = new_decoder(data[1:])
        block = self._reconstruct(data[:1], decoder, box)
        finish_decoding(decoder)
        return block

    def preview(self, prefix: bytes, box: Box) -> Block:
        return self._reconstruct(prefix[:1], new_decoder(prefix[1:]), box)

    def _reconstruct(self, first_byte: bytes, decoder: Coder, box: Box) -> Block:
        bit_planes = int.from_bytes(first_byte)
        if bit_planes > _MOST_BIT_PLANES:
            raise StreamError(f"The stream is damaged: a group claims {bit_planes} bit planes.")
        transform, trees = self._geometry(box)
        known = decode_planes(decoder, trees, bit_planes)
        for plane, axial_shift in zip(known, trees.axial_shifts, strict=True):
            plane[...] = np.sign(plane) * (np.abs(plane) >> (trees.transaxial_shifts + axial_shift))
        block = np.empty(self.layout.block_shape(box), np.uint16)
        for sample, volume in enumerate(interior(trees, known)):
            transform.inverse(volume)
            for levels, image in zip(block[:, sample], volume, strict=True):
                levels[...] = restore_levels(image, self.layout.max_error, self.layout.peak)
        return block

    def _geometry(self, box: Box) -> tuple[Transform, Trees]:
        levels = self._levels if len(box.slices) > 1 else _LONE_SLICE_LEVELS
        transform = Transform(self._wavelet, levels, (len(box.slices), len(box.rows), len(box.columns)))
        return transform, plant_trees(transform, self.layout.samples)
