"""Plain decoders for docs/formats/dpcm-hint-smar.md and perceptron.md. Images are dicts keyed by (row, column)."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from tests.codecs.coding.plain import PlainDecoder, bucket, clamp, signed

ACTIVITY = {(0, -1): 4, (-1, 0): 4, (-1, -1): 2, (-1, 1): 2}
ACTIVITY |= dict.fromkeys([(0, -2), (-2, 0), (-1, -2), (-1, 2), (-2, -1), (-2, 1), (-2, 2), (0, -3)], 1)
HINT_ACTIVITY = {
    True: {(0, -2): 3, (-2, 0): 3, (-2, -2): 2, (-2, 2): 2, (-1, -1): 1, (-1, 1): 1, (1, -1): 1, (1, 1): 1},
    False: {(-1, -1): 3, (-1, 1): 3, (0, -2): 2, (-2, 0): 2, (-1, 0): 1, (1, 0): 1, (0, -1): 1, (0, 1): 1},
}


def rounded(value):
    return math.floor(value + Fraction(1, 2))


def raster(rows, columns):
    return itertools.product(range(rows), range(columns))


def four(image, y, x):
    """W, NW, N, NE."""
    if y == 0:
        return [image.get((0, x - 1), 0)] * 4
    return [image.get(place, image[y - 1, x]) for place in ((y, x - 1), (y - 1, x - 1), (y - 1, x), (y - 1, x + 1))]


def weighted(plane, y, x, weights, reach=1):
    return sum(weight * plane.get((y + reach * dy, x + reach * dx), 0) for (dy, dx), weight in weights.items())


def as_block(images, shape):
    return np.array([[image[place] for place in raster(*shape[2:])] for image in images]).reshape(shape)


class PlainChannel:
    def __init__(self, data, layout):
        self.coder, self.step, self.peak = PlainDecoder(data, 11), 2 * layout.max_error + 1, layout.peak

    def sample(self, family, activity, neighbours, prediction):
        """The level and the size of its residual."""
        context = 48 * family + min(bucket(activity, 1), 47)
        if len(set(neighbours)) == 1:
            if self.coder.decision(context):
                return neighbours[0], 0
            context += 48
        index = self.coder.residual(context)
        return clamp(clamp(rounded(prediction), 0, self.peak) + index * self.step, 0, self.peak), abs(index)

    def dpcm(self, rows, columns):
        image, sizes, rho = {}, {}, Fraction(95, 100)
        for y, x in raster(rows, columns):
            w, nw, n, _ = near = four(image, y, x)
            prediction = rho * w + rho * n - rho**2 * nw
            image[y, x], sizes[y, x] = self.sample(0, weighted(sizes, y, x, ACTIVITY), near, prediction)
        return image

    def hint(self, rows, columns):
        image = {(4 * y, 4 * x): level for (y, x), level in self.dpcm(-(-rows // 4), -(-columns // 4)).items()}
        sizes = {}
        for reach, diagonal in (2, True), (2, False), (1, True), (1, False):
            for y, x in raster(rows, columns):
                if y % reach or x % reach or (y // reach) % 2 + (x // reach) % 2 != (2 if diagonal else 1):
                    continue
                ys = ([v for v in (y - reach, y + reach) if 0 <= v < rows] * 2)[:2]
                xs = ([v for v in (x - reach, x + reach) if 0 <= v < columns] * 2)[:2]
                sides = [(v, x) for v in ys] + [(y, v) for v in xs]
                near = [image[place] for place in (itertools.product(ys, xs) if diagonal else sides)]
                activity = weighted(sizes, y, x, HINT_ACTIVITY[diagonal], reach)
                activity += 2 * (max(near) - min(near)) // self.step
                mean = Fraction(sum(near), len(near))
                image[y, x], sizes[y, x] = self.sample(2 if diagonal else 4, activity, near, mean)
        return image

    def smar(self, rows, columns):
        coefficients, predictors = [0] * 4, {}
        for block in raster(-(-rows // 32), -(-columns // 32)):
            coefficients = [clamp(before + self.coder.residual(96), -32, 32) for before in coefficients]
            product = {(0, 0): 1}
            for coefficient, (dy, dx) in zip(coefficients, [(0, -1), (-1, 0), (-1, 1), (-1, -1)], strict=True):
                for (y, x), term in list(product.items()):
                    product[y + dy, x + dx] = product.get((y + dy, x + dx), 0) + term * Fraction(coefficient, 32)
            predictors[block] = {place: -term for place, term in product.items() if place != (0, 0)}
        image, sizes, zero_mean = {}, {}, {}
        for y, x in raster(rows, columns):
            near = four(image, y, x)
            mean = rounded(Fraction(sum(near), 4))
            prediction = mean + weighted(zero_mean, y, x, predictors[y // 32, x // 32])
            image[y, x], sizes[y, x] = self.sample(0, weighted(sizes, y, x, ACTIVITY), near, prediction)
            zero_mean[y, x] = image[y, x] - mean
        return image


def decode_channel(method, data, layout, shape):
    channel = PlainChannel(data, layout)
    return as_block([getattr(channel, method)(*shape[2:]) for _ in raster(*shape[:2])], shape)


class PlainPerceptron:
    def __init__(self, data, layout):
        self.bits = iter("".join(f"{byte:08b}" for byte in data))
        self.max_error, self.peak, self.state = layout.max_error, layout.peak, 0

    def take(self, count):
        return int("0" + "".join(itertools.islice(self.bits, count)), 2)

    def rice(self, k):
        for zeros in range(15):
            if self.take(1):
                return zeros * 2**k + self.take(k)
        return self.take(17)

    def run(self, room):
        length = 0
        while length < room:
            order = self.state // 2
            if not self.take(1):
                self.state = max(self.state - 1, 0)
                return length + self.take(order)
            length += 2**order
            self.state = min(self.state + (length <= room), 26)
        return room

    def image(self, rows, columns, band, weights):
        image, recent = {}, 0
        for y in range(rows):
            x = 0
            while x < columns:
                near = four(image, y, x)
                if max(near) - min(near) <= self.max_error:
                    for _ in range(self.run(columns - x)):
                        image[y, x], x = near[0], x + 1
                    if x == columns:
                        break
                    near = four(image, y, x)
                under = [*four(band, y, x), band[y, x]] if band else [0] * 5
                inputs = [4 * v - sum(near) for v in near] + [-4] + [4 * v - sum(under[:4]) for v in under]
                output = clamp(sum(near) + (sum(map(int.__mul__, weights, inputs)) >> 20), 0, 4 * self.peak)
                folded = self.rice(min((recent // 32).bit_length(), 16))
                recent += (16 * folded - recent) // 4
                image[y, x] = clamp((output + 2) // 4 + signed(folded) * (2 * self.max_error + 1), 0, self.peak)
                error = 4 * image[y, x] - output
                divisor = 32 << (256 + 4 * error**2 + sum(v * v for v in inputs)).bit_length()
                for i, v in enumerate(inputs):
                    weights[i] = clamp(weights[i] + rounded(Fraction(error * v * 2**20, divisor)), -(2**23), 2**23)
                x += 1
        return image


def decode_perceptron(model, data, layout, shape):
    decoder, images = PlainPerceptron(data, layout), {}
    weights = defaultdict(lambda: [2**19, -(2**18), 2**19, 2**18, 0, 0, 0, 0, 0, 0])
    for z, sample in raster(*shape[:2]):
        band = images.get((z, sample - 1) if sample else (z - 1, 0)) if model == b"\3" else None
        images[z, sample] = decoder.image(*shape[2:], band, weights[sample])
    return as_block(images.values(), shape)
