"""A slow decoder for the SRC codecs, written from docs/formats/src.md. It borrows only the coder and the varints."""

import functools

import numpy as np

from slicecodecs.coding.range_coder import new_decoder, new_encoder
from slicecodecs.coding.residuals import decode_unsigned, encode_unsigned, new_residual_models
from slicecodecs.fields import FieldReader

MMD, CENTROID, AVERAGE, ALONE = 0, 4, 5, "alone"
BUCKET_STARTS = [0, 1, *(half << octave for octave in range(19) for half in (2, 3))]


@functools.cache
def primed():
    models, encoder = new_residual_models(80, 11), new_encoder(100_000)
    for context in range(80):
        for i in range(1, 129):
            zeros = len(bin(i)) - len(bin(i).rstrip("0"))
            value = (BUCKET_STARTS[context % 40] + 1) * (16 * zeros + 7 * i % 17) // 80
            encode_unsigned(encoder, models, context, min(value, 2**18 - 1))
    return models


def posed(image, pose):
    c, s, d, r = pose
    y, x = np.indices(image.shape[-2:])
    row = np.clip((c * y + s * x + d) >> 8, 0, 256 * y.max())
    column = np.clip((c * x - s * y + r) >> 8, 0, 256 * x.max())
    padded = np.pad(image.astype(np.int64), [(0, 0)] * (image.ndim - 2) + [(0, 1), (0, 1)])
    total = 0
    for down, down_weight in enumerate((256 - row % 256, row % 256)):
        for right, right_weight in enumerate((256 - column % 256, column % 256)):
            total += down_weight * right_weight * padded[..., row // 256 + down, column // 256 + right]
    return (total + 2**15) >> 16


def decode_image(data, method, minimum, maximum, n, peak):
    decoder, models, image = new_decoder(data), primed().copy(), np.zeros(minimum.shape, int)
    min_max = method in (0, 1, 2, 3)
    for sample, plane in enumerate(image):
        carried, sizes, on_maximum = {}, {}, False
        for y, x in np.ndindex(plane.shape):
            low = int(minimum[sample, y, x])
            span = max(int(maximum[sample, y, x]) - low, 0)
            if y and x:
                w, north, nw = carried[y, x - 1], carried[y - 1, x], carried[y - 1, x - 1]
            else:
                w = north = nw = carried.get((y, x - 1), carried.get((y - 1, x), 0))
            around = [(0, -1), (0, -1), (-1, 0), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0)]
            activity = sum(sizes.get((y + down, x + right), 0) for down, right in around)
            if min_max:
                activity = (3 * activity + min(span, 2 * activity + 8)) >> 2
            context = sum(start <= activity for start in BUCKET_STARTS) - 1 + 40 * (min_max and span == 0)
            symbol = decode_unsigned(decoder, models, context)

            level = {1: w, 2: (w + north) // 2, 3: min(max(w + north - nw, 0), 2**16)}.get(method, 0)
            prediction = {
                MMD: low + span * on_maximum,
                CENTROID: min(max(low + w, 0), peak),
                AVERAGE: low,
                ALONE: sorted([w, north, w + north - nw])[1],
            }.get(method, low + (level * span + 2**15) // 2**16)
            inward = -1 if on_maximum else 1
            if method == MMD:
                top = (span + n) // (2 * n + 1)
                turn, below = divmod(symbol - top + 1, 2)
                index = inward * (symbol if symbol <= top else -turn if below else top + turn)
            else:
                index = -(symbol + 1) // 2 if symbol % 2 else symbol // 2
            value = plane[y, x] = min(max(prediction + index * (2 * n + 1), 0), peak)

            if method == MMD and inward * (value - prediction) > span / 2:
                on_maximum = not on_maximum
            if min_max and span:
                level = min(max(value - low, 0), span) * 2**16 // span
            carried[y, x] = {CENTROID: value - low, ALONE: value}.get(method, level)
            sizes[y, x] = abs(index)
    return image


def decode_slices(model, groups, shape, max_error, peak):
    """For slices of one tile, each shaped (samples, rows, columns)."""
    fields, zeros = FieldReader(model), np.zeros(shape, int)
    method, _, sets = (fields.unsigned() for _ in range(3))
    members = []
    for _ in groups:
        number = fields.unsigned()
        c, s, d, r = (fields.signed() if number % 2 else 0 for _ in range(4))
        members.append((number // 2, (c + 65536, s, d, r)))
    references = []
    for _ in range(sets):
        first = decode_image(fields.sized(), ALONE, zeros, zeros, 0, peak)
        data = fields.sized() if method < CENTROID else b""
        references.append(np.stack([first, decode_image(data, ALONE, zeros, zeros, 0, peak) if data else first]))
    fields.finish()
    return np.stack(
        [
            decode_image(data, method, *posed(references[number], pose), max_error, peak)
            for data, (number, pose) in zip(groups, members, strict=True)
        ]
    )
