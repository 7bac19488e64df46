"""The pattern mode of docs/formats/setnet.md, with dictionaries for tables."""

import bisect
from collections import defaultdict

import numpy as np

from tests.codecs.coding.plain import PlainDecoder
from tests.codecs.setnet.plain_model import clamp, distances, logistic, places, sign

AROUND = [
    places("(0,-1) (1,0) (1,1) (1,-1) (0,-2) (2,0) (1,2) (2,1) (1,-2) (2,-1) (0,-3) (3,0) (1,3) (2,2) (2,-2) (3,1)"),
    places("(0,0) (0,-1) (1,0) (0,1) (-1,0) (1,1)"),
    places("(0,0) (0,-1) (1,0)"),
]
SQUASH = [max(logistic(-v) >> 14, 1) if v < 0 else 65536 - max(logistic(v) >> 14, 1) for v in range(-4095, 4096)]


def stir(h, *values):
    for value in values:
        h = (h + value + 1) * 0x2F0B4C47 % 2**32
        h ^= h >> 15
    return h


def window(values):
    return sum(stir(0, value) << 4 * age for age, value in enumerate(values[::-1][:8])) % 2**32


def coarse(v):
    return sign(v) * abs(v).bit_length()


def limit(v, most):
    return clamp(v, -most, most)


def alike(values):
    return len(set(values)) == 1


class Patterns:
    def __init__(self, data, samples_in_all, top):
        self.coder, self.top, self.size = (
            PlainDecoder(data + bytes(4)),
            top,
            2 ** min(samples_in_all.bit_length() + 3, 22),
        )
        self.counters, self.matches, self.surprise = {}, {}, 0
        self.weights = defaultdict(lambda: 14000)
        self.taps = defaultdict(lambda: [0, 49152, 0, -32768] + [0] * 21)

    def answer(self, stage, contexts):
        inputs = []
        for number, h in enumerate(contexts):
            if self.counters.get(h % self.size, [0])[0] != h >> 24 | 1:
                self.counters[h % self.size] = h >> 24 | 1, 32768, 0
            _, chance, seen = self.counters[h % self.size]
            trust = sum(bound < seen for bound in (1, 2, 4, 10, 40))
            inputs.append(((stage, number, trust), bisect.bisect_left(SQUASH, 16 * (chance >> 4) + 8) - 4095))
        p = SQUASH[limit(sum(self.weights[key] * value for key, value in inputs) >> 16, 4095) + 4095]
        split = (self.coder.range >> 16) * p
        yes = self.coder.value < split
        self.coder.narrow(*((0, split) if yes else (split, self.coder.range - split)))
        for h, (key, value) in zip(contexts, inputs, strict=True):
            self.weights[key] = limit(self.weights[key] + (((65535 * yes - p) * value + 32768) >> 16), 2**22)
            check, chance, seen = self.counters[h % self.size]
            chance += ((65535 * yes - chance) * (131072 // (2 * seen + 3))) >> 16
            self.counters[h % self.size] = check, chance, min(seen + 1, 255)
        return yes

    def questions(self, seeds, hints, favourite, guess, flat):
        left, path = range(self.top + 1), 0

        def ask(stage, asked):
            nonlocal left, path
            votes = 0
            for hint in hints:
                votes = 3 * votes + (0 if hint not in left or (stage and hint == favourite) else 1 + (hint in asked))
            contexts = [stir(seeds[0], stage, votes), stir(seeds[1], path + stage, votes % 9)]
            yes = self.answer(stage, contexts + [stir(seed, path + stage) for seed in seeds[2:]])
            left, path = asked if yes else left, stir(path, yes) if stage >= 2 else path
            return yes

        if len(left) > 1 and not flat:
            ask(0, range(favourite, favourite + 1))
        if len(left) > 1 and guess != favourite:
            ask(1, range(guess, guess + 1))
        above = len(left) > 1 and ask(2, left[guess + 1 :])
        if len(left) > 1 and not above:
            left = left[:guess]
        count = 1
        while len(left) > 1 and not ask(3, left[:count] if above else left[-count:]):
            left, count = left[count:] if above else left[:-count], 2 * count
        while len(left) > 1:
            if not ask(4, left[: (len(left) + 1) // 2]):
                left = left[(len(left) + 1) // 2 :]
        return left[0]

    def recall(self, key):
        held, rank, hits = self.matches.get(key % (self.size // 8), (None, 0, 0))
        return (rank, hits) if held == key else (-1, 0)

    def record(self, key, rank):
        recalled, hits = self.recall(key)
        self.matches[key % (self.size // 8)] = key, rank, min(hits + 1, 4) if recalled == rank else 1

    def pixel(self, sample, has_reference, wide, near, misses):
        """Returns the rank and the miss."""
        (w, n, ne, nw), f, s, (wide_rank, wide_hits) = near[:4], near[16], near[22], self.recall(wide)
        flat = alike(near[:10]) and alike(near[16:22]) and alike(near[22:24]) and wide_rank in (-1, w)
        if flat and self.coder.decision((w == f) + 2 * alike([w, *near[10:14]]) + 4 * wide_hits):
            return w, 0
        slopes = [value - (w if i < 16 else near[17] if i < 22 else near[23]) for i, value in enumerate(near)]
        weighed = list(zip(self.taps[sample], slopes, strict=True))
        fine = clamp(4 * w + ((8192 + sum(tap * slope for tap, slope in weighed)) >> 14), 0, 4 * self.top)
        guess, short = (fine + 2) >> 2, stir(4 << 16, sample, w, n, ne, nw, f, s)
        long = stir(short, *near[4:22])
        (long_rank, long_hits), (short_rank, short_hits) = self.recall(long), self.recall(short)
        recalled = (wide_hits, wide_rank), (long_hits, long_rank), (short_hits >= 2, short_rank)
        choices = (flat, w), *recalled, (nw in (w, n), w + n - nw)
        favourite = next((rank for applies, rank in choices if applies), guess)

        hits, lead = 25 * wide_hits + 5 * long_hits + short_hits, coarse(favourite - guess)
        level = min((sum(map(abs, misses[:8] + misses[:2])) ** 2).bit_length(), 24)
        likeness = sum((v == (favourite if i < 16 else f if i < 22 else s)) << (24 - i) for i, v in enumerate(near))
        same = (f == s) + 2 * (near[17] == w) + 4 * (near[18] == n)
        seeds = [
            stir(0, hits, level >> 2),
            stir(1 << 16, hits, lead, level >> 1),
            stir(2 << 16, level, lead, fine % 4),
            stir(3 << 16, sample, guess, favourite, level >> 3),
            stir(short, guess, favourite),
            stir(5 << 26, likeness, (f == favourite) + 2 * (lead == 0)),
            stir(6 << 16, coarse(w - guess), coarse(n - guess), coarse(ne - guess), lead),
            stir(8 << 16, sample, limit(f - guess, 6), coarse(misses[16]), same, lead)
            if has_reference
            else stir(7 << 16, likeness >> 15, lead, level >> 2),
            stir(wide if wide_hits else long, favourite, guess),
        ]
        rank = self.questions(seeds, [self.surprise, f, ne, n, w, short_rank, long_rank], favourite, guess, flat)

        if abs(rank - guess) > 8 and rank not in (w, n):
            self.surprise = rank
        self.record(long, rank)
        self.record(short, rank)
        size = 8 + sum(map(abs, slopes))
        push = (limit(64 * (4 * rank - fine) // size, 16) << 16) // size
        self.taps[sample] = [limit(tap + ((push * slope + 128) >> 8), 2**20) for tap, slope in weighed]
        return rank, limit(4 * rank - fine, 32767)


def rank_and_miss(plane, y, x, width):
    if (y, x) in plane:
        return plane[y, x]
    if x < 0:
        return plane.get((y - 1, 0), (0, 0))[0], 0
    return plane.get((y, width - 1), (0, 0))[0], 0


def decode_group(model, layout, box, data):
    images = np.zeros((len(box.slices) * layout.samples, len(box.rows), len(box.columns)), int)
    patterns, done = Patterns(data, images.size, model.top), []
    for number, image in enumerate(images):
        references = [done[number - distance] for distance in distances(number, layout.samples, 2)]
        planes = [{}, *references, {}, {}]
        for y, x in np.ndindex(image.shape):
            seen = [
                rank_and_miss(plane, y - up, x + right, len(box.columns))
                for plane, around in zip(planes, AROUND, strict=False)
                for up, right in around
            ]
            near, misses = zip(*seen, strict=True)
            above = [
                window([planes[0][row, at][0] for row in range(max(y - 8, 0), y) if at < len(box.columns)])
                for at in range(max(x - 4, 0), x + 4)
            ]
            before = window([planes[0][y, at][0] for at in range(max(x - 8, 0), x)])
            wide = stir(window(above), before, near[16], number % layout.samples)
            planes[0][y, x] = patterns.pixel(number % layout.samples, bool(references), wide, near, misses)
            patterns.record(wide, planes[0][y, x][0])
            image[y, x] = model.levels[planes[0][y, x][0]]
        done.append(planes[0])
    assert not patterns.coder.rest
    return images
