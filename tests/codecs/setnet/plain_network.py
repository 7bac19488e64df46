"""The network mode of docs/formats/setnet.md, a pixel at a time."""

import bisect
import functools
import math
import struct

import numpy as np

from tests.codecs.setnet.plain_model import clamp, distances, half, logistic, places, sign, wrap

OWN = places("""
    (0,-1) (1,1) (1,-1) (2,1) (1,3) (2,-1) (0,-3) (2,3) (3,1) (3,-1) (1,-3) (2,-3)
    (3,3) (4,1) (4,-1) (0,-5) (3,-3) (4,3) (2,5) (1,-5) (5,1) (5,-1) (3,5) (2,-5)
    (4,-3) (5,3) (6,1) (6,-1) (3,-5) (4,5) (5,-3) (6,3) (4,-5) (5,5) (6,-3) (2,7)
    (7,1) (7,-1) (8,1) (8,-1) (0,-7) (1,-7) (9,1) (9,-1) (10,1) (10,-1) (7,3) (8,3)
    (11,1) (11,-1) (12,1) (12,-1) (9,3) (10,3) (13,1) (14,1)""")
REFERENCE = places("""
    (0,1) (0,-1) (1,1) (-1,1) (1,-1) (-1,-1) (2,1) (-2,1) (0,3) (1,3) (-1,3) (2,-1)
    (-2,-1) (3,1) (2,3) (-2,3) (3,-1) (0,-3) (1,-3) (-1,-3) (3,3) (2,-3) (4,1) (4,-1)""")
BITS = [max(j - 16, 0) for j in (*range(31, -1, -1), *range(32))]
EDGE = [sum(2**bits for bits in BITS[:b]) - sum(2**bits for bits in BITS[:32]) for b in range(64)]
PIXEL, ERROR, DRIFT = range(3)


@functools.cache
def table(scale, lean, tail, fraction):
    start = [0]
    for b in range(1, 64):
        t = 8 * EDGE[b] + 4 - fraction
        z = min((abs(t) * ((20 * half(64 * scale)) >> 14)) >> 7, 2**18)
        z -= sign(t) * (lean - 2) * (z * z // (5 * (z + 8192)))
        core, heavy = logistic((9441 * z + 417 * (z**3 >> 24)) >> 16), logistic((5136 * z) >> 16)
        blend = [30, 78, 187, 387, 637, 837][tail]
        beyond = ((1024 - blend) * core + blend * heavy) >> 10
        start.append(b + (((beyond if t < 0 else 2**30 - beyond) * 32704 + 2**29) >> 30))
    return [*start, 32768]


def log(v):
    e = v.bit_length() - 1
    return 256 * e + ((256 * v) >> e) - 256


def toward_zero(a, b):
    return sign(a) * (abs(a) // b)


def layer(weights, inputs):
    return wrap(wrap(256 * weights[-1] + 512 + np.array(inputs, np.int64) @ weights[:-1], 32) >> 10, 16)


class Place:
    """One lane at one step. Planes are this one and its references: each maps (lane, step) to its three values."""

    def __init__(self, planes, period, lane, step):
        self.planes, self.period = planes, period
        strip, self.x = divmod(step - 4 * lane, period)
        self.y = 16 * strip + lane

    def cell(self, plane, field, up, right):
        strip, lane = divmod(self.y - up, 16)
        step, known = strip * self.period + self.x + right + 4 * lane, self.planes[plane]
        if (lane, step) not in known:
            return 0, 0
        return known[lane, step][field], known[lane, step - 1][field] if step else 0

    def values(self, plane, field, cells):
        return [value for cell in cells for value in self.cell(plane, field, *cell)]

    def reached(self, field, reach):
        lists = OWN, REFERENCE, REFERENCE
        return [(p, value) for p, count in enumerate(reach) for value in self.values(p, field, lists[p][:count])]


def predict(model, layout, box, role, at, d):
    """Returns guess, mean, scale, lean and tail. Leaves the origin and the unbounded prediction in `at`."""
    at.origin, *hints = model.guide.at(model.plane, at.y, at.x) if model.guide else [model.origin]
    flat = len(set(at.values(0, PIXEL, OWN[:5]))) == 1
    seen = at.reached(PIXEL, model.tap_reach[: len(role[1]) + 1])
    total = wrap(sum(tap * value for tap, (_, value) in zip(model.taps[role], seen, strict=True)), 32) >> 8
    at.unbounded = (16 * seen[0][1] if flat else total) + 16 * at.origin
    linear = clamp(at.unbounded >> model.fine, 0, 16 * model.top)
    guess = (linear + 8) >> 4
    close, wide, under = (
        sum(map(abs, at.values(plane, ERROR, cells)))
        for plane, cells in ((0, OWN[:3]), (0, OWN[3:8]), (1, REFERENCE[:4]))
    )
    if flat and close + wide + under + (d >> 2) == 0:
        return guess, linear, 0, 0, 0

    gain = max(32767 // (((5 * close + 2 * wide + (d >> 3)) >> 2) + 3), 1)
    unit = 32767 // gain
    size, ahead = log(unit + 1), at.cell(1, DRIFT, -2, 2)[0]
    x, y = (box.columns[0] + at.x) * (2**25 // layout.columns), (box.rows[0] + at.y) * (2**25 // layout.rows)
    summary = [
        *((size - 1792) >> 1, log(3 * close + 1) - size),
        *(log(2 * wide + 1) - size, log(d + 1) - size - 1024),
        *(under and log(2 * under + 1) - size, ahead and log(ahead + 1) - size - 1024),
        *(toward_zero(256 * (linear - 16 * guess), unit), (log(guess + 1) - 2048) >> 1),
        *((x >> 16) - 256, (y >> 16) - 256),
        *(256 * (2 - len(role[1])), 256 * role[0]),
        *(256 * (at.x % 2) - 128, 256 * (at.y % 2) - 128),
    ]
    centres = wrap((guess << model.fine) - at.origin, 16), at.cell(1, PIXEL, 0, 0)[0], at.cell(2, PIXEL, 0, 0)[0]
    near = [value for _, value in at.reached(ERROR, model.error_reach)]
    near += [
        clamp(value - centres[plane], -32768, 32767) >> model.fine
        for plane, value in at.reached(PIXEL, model.pixel_reach)
    ]
    first = layer(
        model.layers[0], summary[: 2 * model.summary] + hints + [clamp(v, -unit, unit) * gain >> 3 for v in near]
    )
    second = layer(model.layers[1], first[: model.first].clip(0))
    o0, o1, o2, o3, *gates = layer(model.layers[2], second.clip(0)).tolist()
    gated = sum(gate * expert for gate, expert in zip(gates, first[model.first :].tolist(), strict=True))
    shift = wrap(o0 + (wrap(gated, 32) >> 10), 16)
    mean = clamp(linear + ((shift * unit + 128) >> 8), -(2**20), 16 * model.top)
    scale = clamp((o1 + size - log(2 * model.n + 1) + 32) >> 6, 0, 75)
    return guess, mean, scale, clamp(((o3 + 128) >> 8) + 2, 0, 4), clamp((o2 >> 8) + 4, 0, 5)


class Rans:
    def __init__(self, data):
        words = struct.unpack(f"<{len(data) // 2}H", data)
        self.states, self.words = [words[lane] + 65536 * words[16 + lane] for lane in range(16)], iter(words[32:])

    def take(self, lane, begin, span):
        state = span * (self.states[lane] >> 15) + self.states[lane] % 32768 - begin
        self.states[lane] = state if state >= 65536 else 65536 * state + next(self.words)

    def bin(self, lane, mean, scale, lean, tail):
        """The bin's lowest index, and how many plain bits follow."""
        widen = max(scale - 24, 0) >> 2
        place = max(((mean - 8) >> widen) + 9, -240)
        middle, start = place >> 4, table(scale - 4 * widen, lean, tail, (place >> 1) % 8)
        found = bisect.bisect_right(start, self.states[lane] % 32768) - 1
        if middle < 16 and found <= 31 - middle:
            self.take(lane, 0, start[32 - middle])
            return 0, 0
        self.take(lane, start[found], start[found + 1] - start[found])
        return ((middle + EDGE[found]) << widen) + 1, min(BITS[found] + widen, 16)

    def plain(self, lane, count):
        value = (self.states[lane] % 32768) >> (15 - count)
        self.take(lane, value << (15 - count), 2 ** (15 - count))
        return value


def decode_step(model, layout, box, role, planes, step, rans, image):
    width, active = 2 * model.n + 1, {}
    for lane in range(16):
        at = Place(planes, max(len(box.columns) + 8, 64), lane, step)
        d = (at.cell(0, DRIFT, 0, -1)[0] + at.cell(0, DRIFT, 1, 3)[0]) >> 1
        if (
            0 <= at.y < len(box.rows)
            and at.x < len(box.columns)
            and not model.padding[box.rows[at.y], box.columns[at.x]]
        ):
            guess, mean, *shape = predict(model, layout, box, role, at, d)
            centre = clamp((mean + 8) >> 4, 0, model.top)
            anchor = centre - (centre + model.n) // width * width
            active[lane] = at, d, guess, anchor, *rans.bin(lane, toward_zero(mean - 16 * anchor, width), *shape)
        else:
            planes[0][lane, step] = (at.cell(0, PIXEL, 0, -1)[0] + at.cell(0, PIXEL, 1, 1)[0]) >> 1, 0, d
    low = {lane: rans.plain(lane, min(bits, 15)) for lane, (*_, bits) in active.items()}
    for lane, (at, d, guess, anchor, least, bits) in active.items():
        index = (least + low[lane] + (rans.plain(lane, max(bits - 15, 0)) << 15)) % 65536
        rank = clamp(anchor + index * width, 0, model.top)
        error = clamp(rank - guess, -32767, 32767)
        pixel = rank - model.origin
        if model.guide:
            pixel = clamp((rank << model.fine if rank else min((at.unbounded + 8) >> 4, 0)) - at.origin, -32767, 32767)
        planes[0][lane, step] = pixel, error, d + ((256 * abs(error) - d) >> 4)
        image[at.y, at.x] = model.levels[rank]


def decode_group(model, layout, box, data):
    rans, done, h, w = Rans(data), [], len(box.rows), len(box.columns)
    images = np.full((len(box.slices) * layout.samples, h, w), model.padding_level)
    for plane, image in enumerate(images):
        model.plane = plane
        role = plane % layout.samples, distances(plane, layout.samples, model.depth)
        planes = [{}, *(done[plane - distance] for distance in role[1]), {}, {}]
        for step in range(math.ceil(h / 16) * max(w + 8, 64) + 60):
            decode_step(model, layout, box, role, planes, step, rans, image)
        done.append(planes[0])
    assert rans.states == [65536] * 16
    assert not list(rans.words)
    return images
