"""A plain reader of packs, written from docs/formats/pack.md and pack-version-1.md."""

import functools
import io
import itertools
import json
import operator
import struct
import zlib

import numpy as np
import zstandard

import slicecodecs


def plain(data, plain_length):
    return data if len(data) == plain_length else zstandard.decompress(data)


def guarded_section(pack, offset, length, k):
    assert pack[:42] == pack[-42:]
    cells = [pack[at : at + 512] for at in range(offset, len(pack) - 42, 512)]
    n = len(cells) - k
    assert (n, k) == (-(-length // 508), min(n, max(9, -(-n // 16))))
    assert all(struct.unpack("<I", cell[508:]) == (zlib.crc32(cell[:508], i),) for i, cell in enumerate(cells))
    assert not any(functools.reduce(operator.xor, (int.from_bytes(c[:508]) for c in cells[i::k])) for i in range(k))
    return b"".join(cell[:508] for cell in cells)[:length]


def times_x(symbols):
    return symbols << 1 ^ (symbols >> 15) * 0x1100B


def content_of(pack):
    size = len(pack)
    c = next((c for below, c in ((64, 256), (256, 512), (1024, 1024), (8192, 2048)) if size < below * 1024), 4096)
    cells = [pack[at : at + c] for at in range(0, size, c)]
    k, p = max(4096 // c + 1, -(-len(cells) // 4096)), 1 if size < 2 << 20 else 3
    assert all(struct.unpack("<I", cell[-4:]) == (zlib.crc32(cell[:-4], size + i),) for i, cell in enumerate(cells))
    for column, j in itertools.product(range(k), range(p)):
        total = 0
        for cell in reversed(cells[column::k]):
            for _ in range(j):
                total = times_x(total)
            total ^= np.frombuffer(cell[:-4], "<u2").astype(int)
        assert not total.any()
    return b"".join(cell[:-4] for cell in cells[: -k * p])


def files_in(pack):
    magic, version, offset, length, k, index_length, index_plain, crc = struct.unpack("<8sHQQIIII", pack[:42])
    assert (magic, crc) == (b"SLVPACK\n", zlib.crc32(pack[:38]))
    if version == 1:
        content, shared = pack, guarded_section(pack, offset, length, k)
    else:
        assert (version, k * 256) == (2, len(pack))
        shared = (content := content_of(pack))[offset:][:length]
    index = json.loads(plain(shared[-index_length:], index_plain))

    sources = [
        b"".join(plain(where[at : at + size], plain_size) for at, size, plain_size, _ in index.get(key, []))
        for key, where in (("envelopes", shared), ("bytes", content))
    ]
    for stream in index.get("streams", []):
        head = shared[stream["head_offset"] :][: stream["head_length"]]
        size = sum(group.length for group in slicecodecs.head.parse_head(head).groups)
        values = slicecodecs.decode(head + content[stream["groups_offset"] :][:size])
        values = np.moveaxis(values, 3, 1) if stream.get("planar") else values
        sources.append(values.astype(values.dtype.newbyteorder(">" if stream.get("big_endian") else "<")).tobytes())
    readers = list(map(io.BytesIO, sources))
    return [b"".join(readers[source].read(size) for source, size in member["pieces"]) for member in index["members"]]
