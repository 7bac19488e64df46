"""Envelopes and other plain bytes, as zstd blocks that decompress alone."""

import zlib
from collections.abc import Callable

import zstandard

from slicevault.storage.pack.format import BLOCK_BYTES, Block, PackError


class BlockWriter:
    """`sink` stores one block and returns its offset."""

    def __init__(self, sink: Callable[[bytes], int], level: int) -> None:
        self._sink, self._level = sink, level
        self._pending = bytearray()
        self._blocks: list[Block] = []

    def write(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) >= BLOCK_BYTES:
            self._flush()

    def finish(self) -> tuple[Block, ...]:
        if self._pending:
            self._flush()
        return tuple(self._blocks)

    def _flush(self) -> None:
        plain = bytes(self._pending[:BLOCK_BYTES])
        del self._pending[:BLOCK_BYTES]
        data = compress(plain, self._level)
        self._blocks.append(Block(self._sink(data), len(data), len(plain), zlib.crc32(data)))


def compress(plain: bytes, level: int) -> bytes:
    """The input itself, unless zstd shortens it."""
    best = zstandard.compress(plain, 1)
    if len(best) < 0.98 * len(plain):  # Video and JPEG would take long to gain nothing.
        best = min(best, zstandard.compress(plain, level), key=len)
    return best if len(best) < len(plain) else plain


def decompress(data: bytes, plain_length: int) -> bytes:
    if len(data) == plain_length:
        return data
    try:
        if zstandard.frame_content_size(data) == plain_length:
            return zstandard.decompress(data)
    except zstandard.ZstdError:
        pass
    raise PackError("The pack is damaged: a block does not decompress to its stated length.")


def read_block(read: Callable[[int, int], bytes], block: Block) -> bytes:
    data = read(block.offset, block.length)
    if len(data) != block.length or zlib.crc32(data) != block.crc:
        raise PackError(f"The pack is damaged or truncated: the block at byte {block.offset} fails its checksum.")
    return decompress(data, block.plain_length)
