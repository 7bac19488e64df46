"""A codestream's recipe: its marker segments and, unless they follow from the code-blocks, its packet headers."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from slicecodecs.errors import RecodeError
from slicecodecs.fields import FieldReader, FieldWriter
from slicecodecs.recode.jpeg_2000.blocks import ALL, BYPASS, TERMINATE_ALL, code_blocks
from slicecodecs.recode.jpeg_2000.codestream import START, Image, Tile, TilePart, cut_up
from slicecodecs.recode.jpeg_2000.geometry import geometry_of
from slicecodecs.recode.jpeg_2000.mq_coder import LOW_END, SET_BITS
from slicecodecs.recode.jpeg_2000.packets import read_packets, tile_data, write_packets
from slicecodecs.recode.jpeg_2000.wavelet import coefficients_of
from slicecodecs.recode.reading import Reading, Shape, Words, check_shape
from slicecodecs.threads import share

_NO_HEADERS = 2  # A recipe starts with this, or else with how its codewords end.


def readings(frame: bytes, shape: Shape | None, decoded: NDArray[Any] | None) -> Iterator[Reading]:
    header, parts, end = cut_up(frame)
    image = Image(header)
    check_shape(image.shape, shape)
    tiles, data = image.tiles(parts), defaultdict(list)
    for part in parts:
        data[part.tile].append(part.data)
    headers = [read_packets(b"".join(data[n]), geometry_of(tile), has_bodies=True).headers for n, tile in tiles.items()]
    if decoded is None:
        try:
            decoded = imagecodecs.jpeg2k_decode(frame[frame.find(START) :], planar=False).reshape(image.shape)
        except (RuntimeError, ValueError) as error:
            raise RecodeError(f"The frame does not decode: {error}.") from None

    is_plain = len(parts) == len(tiles) and all(map(_is_plain, tiles.values()))
    methods = [*([_NO_HEADERS] if is_plain else []), SET_BITS, LOW_END]
    for method in methods[::-1] if b"Kakadu" in header else methods:  # The order only saves time.
        fields = FieldWriter()
        fields.unsigned(method, len(parts))
        fields.sized(header)
        fields.sized(end)
        for part in parts:
            fields.sized(part.with_length(0).header if method == _NO_HEADERS else part.header)
        if method != _NO_HEADERS:
            fields.unsigned(*(len(part.data) for part in parts))
            for each in headers:
                fields.sized(each)
        yield Reading(decoded, fields.getvalue())


def join(words: Words, fields: FieldReader) -> bytes:
    method, count = fields.unsigned(0, _NO_HEADERS), fields.unsigned(1, fields.remaining)
    header, end = fields.sized(), fields.sized()
    parts, image = [TilePart(fields.sized(), b"") for _ in range(count)], Image(header)
    check_shape(image.shape, words.shape)
    tiles = image.tiles(parts)
    if method == _NO_HEADERS:
        fields.finish()
        data = dict(zip(tiles, share(lambda tile: _whole_tile(words, image, tile), list(tiles.values())), strict=True))
        parts = [part._replace(data=data.pop(part.tile, b"")) for part in parts]
        parts = [part.with_length(len(part.header) + len(part.data)) for part in parts]
    else:
        lengths, headers = [fields.unsigned() for _ in parts], {tile: fields.sized() for tile in tiles.values()}
        fields.finish()
        coded = share(lambda tile: _tile_under(headers[tile], words, image, tile, method), list(tiles.values()))
        left = {number: memoryview(each) for number, each in zip(tiles, coded, strict=True)}
        for index, (part, length) in enumerate(zip(parts, lengths, strict=True)):
            parts[index], left[part.tile] = (
                part._replace(data=bytes(left[part.tile][:length])),
                left[part.tile][length:],
            )
    return b"".join([header, *(piece for part in parts for piece in part), end])


def _is_plain(tile: Tile) -> bool:
    return tile.layers == 1 and not any(style.block_style & (BYPASS | TERMINATE_ALL) for style in tile.styles)


def _whole_tile(words: Words, image: Image, tile: Tile) -> bytes:
    geometry = geometry_of(tile)
    depths = np.full((len(geometry.blocks), 2), ALL, np.int64)
    coded = code_blocks(coefficients_of(words, image, tile), geometry.blocks, depths, SET_BITS)
    return tile_data(write_packets(tile, geometry, depths, coded), coded)


def _tile_under(headers: bytes, words: Words, image: Image, tile: Tile, ending: int) -> bytes:
    geometry = geometry_of(tile)
    packets = read_packets(headers, geometry, has_bodies=False)
    return tile_data(packets, code_blocks(coefficients_of(words, image, tile), geometry.blocks, packets.depths, ending))
