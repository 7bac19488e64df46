"""A plain reader of packs, written from docs/formats/pack.md."""

import functools
import io
import json
import operator
import struct
import zlib

import numpy as np
import zstandard

import slicecodecs


def plain(data, plain_length):
    return data if len(data) == plain_length else zstandard.decompress(data)


def files_in(pack):
    assert pack[:42] == pack[-42:]
    magic, version, offset, length, k, index_length, index_plain, crc = struct.unpack("<8sHQQIIII", pack[:42])
    assert (magic, version, crc) == (b"SLVPACK\n", 1, zlib.crc32(pack[:38]))
    cells = [pack[at : at + 512] for at in range(offset, len(pack) - 42, 512)]
    n = len(cells) - k
    assert (n, k) == (-(-length // 508), min(n, max(9, -(-n // 16))))
    assert all(struct.unpack("<I", cell[508:]) == (zlib.crc32(cell[:508], i),) for i, cell in enumerate(cells))
    assert not any(functools.reduce(operator.xor, (int.from_bytes(c[:508]) for c in cells[i::k])) for i in range(k))
    guarded = b"".join(cell[:508] for cell in cells)[:length]
    index = json.loads(plain(guarded[-index_length:], index_plain))

    sources = [
        b"".join(plain(where[at : at + size], plain_size) for at, size, plain_size, _ in index.get(key, []))
        for key, where in (("envelopes", guarded), ("bytes", pack))
    ]
    for stream in index.get("streams", []):
        head = guarded[stream["head_offset"] :][: stream["head_length"]]
        size = sum(group.length for group in slicecodecs.head.parse_head(head).groups)
        values = slicecodecs.decode(head + pack[stream["groups_offset"] :][:size])
        values = np.moveaxis(values, 3, 1) if stream.get("planar") else values
        sources.append(values.astype(values.dtype.newbyteorder(">" if stream.get("big_endian") else "<")).tobytes())
    readers = list(map(io.BytesIO, sources))
    return [b"".join(readers[source].read(size) for source, size in member["pieces"]) for member in index["members"]]
