"""RLE frames with many encoders' habits, and a plain reader of their recipes, from docs/formats/recipes.md."""

import itertools
import struct

import numpy as np

from slicecodecs.fields import FieldReader


def planes_of(samples):
    wide = samples.astype(samples.dtype.newbyteorder(">")).view(np.uint8)
    return [plane.tobytes() for plane in wide.reshape(-1, wide.shape[2]).T]


def frame_of(segments):
    offsets = list(itertools.accumulate(map(len, segments), initial=64))[:-1]
    return struct.pack("<16I", len(segments), *offsets, *[0] * (15 - len(segments))) + b"".join(segments)


def packets(data, least_run, most):
    out, literal = [], b""
    for value, same in itertools.groupby(data):
        left = len(list(same))
        while left >= least_run:
            out += [*_literals(literal, most), bytes([257 - min(left, most), value])]
            literal, left = b"", left - min(left, most)
        literal += bytes([value]) * left
    return b"".join([*out, *_literals(literal, most)])


def _literals(data, most):
    return [bytes([len(data[at : at + most]) - 1]) + data[at : at + most] for at in range(0, len(data), most)]


def rle(samples, by_row=True, least_run=3, most=128, pad=b"\0"):
    step, segments = samples.shape[1] if by_row else samples.size, []
    for plane in planes_of(samples):
        segment = b"".join(packets(plane[at : at + step], least_run, most) for at in range(0, len(plane), step))
        segments.append(segment + pad * (len(segment) % 2))
    return frame_of(segments)


def _changes(fields):
    place, found = -1, {}
    for _ in range(fields.unsigned()):
        gap, step = divmod(fields.unsigned(), 3)
        found[place := place + 1 + gap] = step
    return found


def _usual_step(in_run, size, place, e):
    starts_run = e[0] and (e[1] or (in_run and e[-1]))
    if size == 6 or place == 0 or (not e[-1] if in_run else size == 0 and e[-2]):
        return 2 if starts_run else 1
    return 2 if starts_run and not in_run else 0


def joined(samples, recipe):
    fields, columns, segments = FieldReader(recipe), samples.shape[1], []
    assert (fields.unsigned(), fields.unsigned(), fields.unsigned()) == (4, 0, samples.itemsize)
    by_row, rule = fields.unsigned(), _changes(fields)
    for plane in planes_of(samples):
        exceptions, count, found = _changes(fields), len(plane) - fields.unsigned(), []
        for i in range(count):
            in_run, length = (found[-1][0] == 2, len(found[-1][1])) if found else (False, 128)
            size = length - 1 if length < 3 else max(2, length - 122)
            place = 3 if not by_row else min(3, -i % columns)
            e = {
                d: 0 <= i + d < len(plane) - 1
                and plane[i + d] == plane[i + d + 1]
                and not (by_row and (i + d + 1) % columns == 0)
                for d in range(-2, 3)
            }
            context = ((in_run * 7 + size) * 4 + place) * 32 + sum(e[d] << 2 - d for d in e)
            step = exceptions.get(i, rule.get(context, _usual_step(in_run, size, place, e)))
            if step or length == 128:
                found.append((max(step, 1), bytearray()))
            found[-1][1].append(plane[i])
        segment = b"".join(bytes([len(d) - 1]) + d if k == 1 else bytes([257 - len(d) & 255, d[0]]) for k, d in found)
        segments.append(segment + bytes(len(segment) % 2 * fields.unsigned()) + fields.sized())
    return frame_of(segments)
