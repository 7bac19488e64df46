"""A plain decoder for docs/formats/cas-nnp.md."""

import io
import math
import struct

from tests.codecs.coding.plain import PlainDecoder, clamp, signed
from tests.codecs.predictive.plain import as_block, four, raster

TEMPLATE = [(0, -1), (-1, -1), (-1, 0), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1)]
TEMPLATE += [(-2, 1), (-1, 2), (-2, -2), (-2, 2), (0, -3), (-3, 0), (-1, -3), (-3, -1)]
TANH = [round(65536 * math.tanh(entry / 64 - 6)) for entry in range(770)]


def varint(stream):
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * varint(stream)


def variance(values):
    return 100 * (len(values) * sum(v * v for v in values) - sum(values) ** 2) // max(len(values), 1) ** 2


def texture(template):
    ten = template[:10]
    low, high = [v for v in ten if 10 * v <= sum(ten)], [v for v in ten if 10 * v > sum(ten)]
    return variance(ten), 16 + variance(low) + variance(high)


def network_output(weights, scale, template):
    output = weights[288] * 65536
    for neuron in range(16):
        *taps, bias = weights[17 * neuron : 17 * neuron + 17]
        total = (sum(map(int.__mul__, taps, template)) >> scale) + bias
        entry, between = divmod(clamp(total, -6 * 65536, 6 * 65536) + 6 * 65536, 1024)
        output += weights[272 + neuron] * (TANH[entry] + (TANH[entry + 1] - TANH[entry]) * between // 1024)
    return output >> (24 - scale)


def decode(model, data, layout, shape):
    stream = io.BytesIO(model[1:] + data)
    *bounds, k1 = (varint(stream) for _ in range(13))
    scales = stream.read(3)
    networks = [[round(65536 * half) for half in struct.unpack("<289e", stream.read(578))] for _ in range(3)]
    coder, images = PlainDecoder(stream.read()), []
    n, peak, step = layout.max_error, layout.peak, 2 * layout.max_error + 1
    for _ in raster(*shape[:2]):
        image, errors = {}, {}
        for y, x in raster(*shape[2:]):
            w, nw, north, ne = near = four(image, y, x)
            template = [errors.get((y + dy, x + dx), 0) for dy, dx in TEMPLATE]
            whole, within = texture(template)
            context = sum(whole > bound for bound in bounds)
            context = 13 if y == 0 or x == 0 else 12 if context == 11 and whole > 64 * within else context
            linear = 2 * w - nw + 2 * north + ne
            if len(set(near)) == 1 and coder.decision(context):
                value = w
            else:
                region = 0 if whole < k1 else 1 if whole < 2 * within else 2
                output = network_output(networks[region], scales[region], template)
                symbol = coder.unsigned(context)
                index = signed(symbol - 1) if symbol else coder.residual(14)
                value = clamp((256 * linear + output + 512) >> 10, 0, peak) + index * step
                value += ((peak + 2 * n) // step + 1) * step * ((value < -n) - (value > peak + n))
            image[y, x] = clamp(value, 0, peak)
            errors[y, x] = 4 * image[y, x] - linear
        images.append(image)
    return as_block(images, shape)
