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

    *sources, recipes = (
        b"".join(plain(where[at : at + size], plain_size) for at, size, plain_size, _ in index.get(key, []))
        for key, where in (("envelopes", shared), ("bytes", content), ("recipes", content))
    )
    volumes = {}
    for stream in index.get("streams", []):
        head = shared[stream["head_offset"] :][: stream["head_length"]]
        size = sum(group.length for group in slicecodecs.head.parse_head(head).groups)
        if guide := stream.get("guide"):
            guide = np.concatenate([volumes[guide["source"]][first:][:count] for first, count in guide["slices"]])
        values = slicecodecs.decode(head + content[stream["groups_offset"] :][:size], guide=guide)
        volumes[len(sources)] = values
        values = np.moveaxis(values, 3, 1) if stream.get("planar") else values
        sources.append(values.astype(values.dtype.newbyteorder(">" if stream.get("big_endian") else "<")).tobytes())
    readers, files = list(map(io.BytesIO, [*sources, b"".join(rebuilt_items(index, recipes, volumes))])), []
    for member in index["members"]:
        if "skip" in member:
            readers[next(source for source, _ in member["pieces"] if source >= 2)].read(member["skip"])
        files.append(b"".join(readers[source].read(size) for source, size in member["pieces"]))
    return files


def rebuilt_items(index, recipes, volumes):
    def column(data):
        return [int.from_bytes(data[n :: len(data) // 4], "little") for n in range(len(data) // 4)]

    count, table = index.get("frames", 0), recipes[len(recipes) - index.get("table_length", 0) :]
    columns = [column(table[4 * count * n :][: 4 * count]) for n in range(7)]
    cuts, recipes, number = iter(column(table[28 * count :])), io.BytesIO(recipes), 0
    for length, fragments, crc, recipe_length, _, source, step in zip(*columns, strict=True):
        number = (number + step) % 2**32
        frame = slicecodecs.join_frame(volumes[source][number] if source else None, recipes.read(recipe_length))
        assert (len(frame), zlib.crc32(frame)) == (length, crc)
        for cut in [*itertools.islice(cuts, fragments - 1), None]:
            yield b"\xfe\xff\0\xe0" + struct.pack("<I", len(frame[:cut])) + frame[:cut]
            frame = frame[cut:]
