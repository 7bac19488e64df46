"""The model and the planes of docs/formats/setnet.md, read as that page says and with nothing of the codec's."""

import dataclasses
import io
import itertools
from types import SimpleNamespace

import numpy as np

POWER = [2**30]
for _ in range(255):
    POWER.append(POWER[-1] * 1070838486 >> 30)


def half(v):
    return POWER[v % 256] >> (v >> 8)


def logistic(v):
    return (half(v) << 30) // (2**30 + half(v))


def clamp(v, low, high):
    return min(max(v, low), high)


def sign(v):
    return (v > 0) - (v < 0)


def wrap(v, bits):
    return (v + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def places(text):
    return [tuple(map(int, place.strip("()").split(","))) for place in text.split()]


def distances(plane, samples, depth):
    return tuple(d for d in [*range(1, plane % samples + 1), samples, 2 * samples][:depth] if d <= plane)


class Reader(io.BytesIO):
    def number(self):
        byte = self.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * self.number()

    def integers(self, count):
        order = self.number()
        bits = io.StringIO("".join(f"{byte:08b}" for byte in self.read(self.number())))
        lengths = [order + len(list(iter(lambda: bits.read(1), "1"))) for _ in range(count)]
        folded = [int("1" + bits.read(length), 2) - 2**order for length in lengths]
        return [-(f + 1) // 2 if f % 2 else f // 2 for f in folded]

    def flags(self, count):
        runs = self.integers(self.number())
        for at in range(2, len(runs)):
            runs[at] += runs[at - 2]
        return [at % 2 == 1 for at, run in enumerate([*runs, count - sum(runs)]) for _ in range(run)]

    def weights(self, count):
        shift = self.number()
        return [wrap(value << shift, 16) for value in self.integers(count)]


def read_model(data, layout, guide=None):
    """`guide` is what plain_guide.guidance gives for the group."""
    reader, model = Reader(data), SimpleNamespace(guide=guide, fine=guide.fine if guide else 0)
    (model.stage, model.mode), model.slices = divmod(reader.number(), 2), reader.number()
    if model.stage == 2:
        layout = read_centroids(reader, model, layout)
    if model.stage == 3:
        count = reader.number()
        model.palette = np.reshape(reader.integers(count * layout.samples), (count, -1)).cumsum(0)
        layout = dataclasses.replace(layout, samples=1, peak=count - 1, max_error=0)
    model.layout = layout
    listed = [level for level, flag in enumerate(reader.flags(layout.peak + 1)) if flag]
    turn, model.n, model.top = reader.number(), reader.number(), len(listed) - 1
    model.levels = listed[turn:] + listed[:turn]
    model.padding, model.padding_level = np.zeros((layout.rows, layout.columns), bool), 0
    if reader.number():
        model.padding_level = reader.number()
        model.padding.flat = reader.flags(model.padding.size)
    if model.mode == 0:
        read_predictor(reader, model, layout.samples)
    assert not reader.read()
    return model


def read_centroids(reader, model, layout):
    model.centroid_of = list(itertools.accumulate(reader.integers(layout.slices)))
    model.lift, span = reader.number(), reader.number()
    own = model.centroid_layout = dataclasses.replace(layout, runs=(max(model.centroid_of) + 1,), max_error=0)
    model.centroid_model = reader.read(reader.number())
    boxes = own.boxes(read_model(model.centroid_model, own).slices)
    model.centroid_groups = {box: reader.read(reader.number()) for box in boxes}
    return dataclasses.replace(layout, peak=span)


def read_predictor(reader, model, samples):
    model.origin = reader.number()
    model.tap_reach, model.error_reach, model.pixel_reach = ([reader.number() for _ in range(3)] for _ in range(3))
    model.summary = reader.number()
    model.first, second, experts = (4 * reader.number() for _ in range(3))
    model.depth = 2 if model.tap_reach[2] + model.error_reach[2] + model.pixel_reach[2] else 1
    model.taps = {}
    for plane in range(model.slices * samples):
        role = plane % samples, distances(plane, samples, model.depth)
        if role not in model.taps:
            others = reader.weights(2 * sum(model.tap_reach[: len(role[1]) + 1]) - 1)
            model.taps[role] = [wrap(4096 - sum(others), 16), *others]
    k = 2 * (model.summary + bool(model.guide) + sum(model.error_reach) + sum(model.pixel_reach))
    model.layers = [
        np.array(reader.weights((inputs + 1) * outputs), np.int64).reshape(inputs + 1, outputs)
        for inputs, outputs in ((k, model.first + experts), (model.first, second), (second, 4 + experts))
    ]
