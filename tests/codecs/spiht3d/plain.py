"""A slow 3-D SPIHT decoder, written from docs/formats/spiht3d.md. It borrows only the arithmetic coder."""

import itertools

import numpy as np

from slicecodecs.coding.decisions import decode_decision, new_decision_models
from slicecodecs.coding.range_coder import exhausted, new_decoder

FILTERS = ("S+P", "I(2,2)", "I(4,2)", "I(2+2,2)")


def steps(name, length):
    """(place, function of the line that gives what is added there), in the order of analysis."""

    def at(c, i):
        while not 0 <= i < length:
            i = -i if i < 0 else 2 * (length - 1) - i
        return c[i]

    def pair(c, i, reach):
        return at(c, i - reach) + at(c, i + reach)

    def p(c, i):
        if i == 1:
            return (c[0] - c[2] + 2) // 4 if length > 2 else 0
        if i + 2 >= length:
            return (c[i - 3] - c[i - 1] + 2) // 4
        return (3 * c[i - 3] + 5 * c[i - 1] - 8 * c[i + 1] + 6 * c[i + 2] + 8) // 16

    odd, even = range(1, length, 2), range(0, length, 2)
    linear = [(i, lambda c, i: -((pair(c, i, 1) + 1) // 2)) for i in odd]
    cubic = [(i, lambda c, i: -((9 * pair(c, i, 1) - pair(c, i, 3) + 8) // 16)) for i in odd]
    update = [(i, lambda c, i: (pair(c, i, 1) + 2) // 4) for i in even]
    again = [(i, lambda c, i: -((pair(c, i, 1) - pair(c, i, 3) + 8) // 16)) for i in odd]
    s = [(i, lambda c, i: -c[i - 1]) for i in odd] + [(i - 1, lambda c, i: c[i + 1] // 2) for i in odd]
    return {
        "S+P": s + [(i, p) for i in odd],
        "I(2,2)": linear + update,
        "I(4,2)": cubic + update,
        "I(2+2,2)": linear + update + again,
    }[name]


def split(lines, name):
    c = lines.astype(np.int64)
    for i, change in steps(name, len(c)):
        c[i] += change(c, i)
    return np.concatenate([c[::2], c[1::2]])


def join(lines, name):
    c = np.empty_like(lines)
    c[::2], c[1::2] = np.split(lines, [(len(c) + 1) // 2])
    for i, change in reversed(steps(name, len(c))):
        c[i] -= change(c, i)
    return c


def axial_views(volume, levels):
    """Each view that is split along its first axis, in order."""
    if levels and len(volume) > 1:
        yield volume
        for band in np.split(volume, [(len(volume) + 1) // 2]):
            yield from axial_views(band, levels - 1)


def transaxial_views(volume, levels):
    for _ in range(levels):
        yield from (view for view in (np.moveaxis(volume, 1, 0), np.moveaxis(volume, 2, 0)) if len(view) > 1)
        volume = volume[:, : (volume.shape[1] + 1) // 2, : (volume.shape[2] + 1) // 2]


def shifts(shape, levels):
    total = 0
    for views in (axial_views, transaxial_views):
        score = np.zeros(shape, int)
        for view in views(score, levels):
            view[: (len(view) + 1) // 2] += 1
            view[(len(view) + 1) // 2 :] -= 1
        total += (score - score.min()) // 2
    return total


def band(y, x, rows, columns, levels):
    for level in range(levels):
        rows, columns = (rows + 1) // 2, (columns + 1) // 2
        if y >= rows or x >= columns or level == levels - 1:
            return min(level, 2), y >= rows, x >= columns
    raise AssertionError


def fine(value):
    octave = value.bit_length() - 1
    return min(value if value < 4 else 2 * octave + (value >> (octave - 1) & 1), 13)


class Passes:
    """A coefficient is (sample, z, y, x), so tuples sort into memory order."""

    def __init__(self, data, shape, levels):
        self.decoder, self.models, self.numbers = new_decoder(data), new_decision_models(4000), {}
        self.shape, self.levels, self.shift = shape, levels, shifts(shape[1:], levels)
        self.root = [2 * -(-side // 2 ** (levels + 1)) for side in shape[1:]]
        self.known, self.thresholds, self.lsp = {}, np.zeros(shape[2:], int), []

    def decide(self, *context):
        if exhausted(self.decoder):
            raise EOFError
        return decode_decision(self.decoder, self.models, self.numbers.setdefault(context, len(self.numbers)))

    def offspring(self, node):
        starts = [2 * p for p in node[1:]]
        if all(p < r for p, r in zip(node[1:], self.root, strict=True)):
            if not any(p % 2 for p in node[1:]):
                return []
            starts = [p - 1 + r if p % 2 else p for p, r in zip(node[1:], self.root, strict=True)]
        spans = (range(start, min(start + 2, side)) for start, side in zip(starts, self.shape[1:], strict=True))
        return list(itertools.product(node[:1], *spans))

    def beside(self, node, down, right):
        return self.known.get((*node[:2], node[2] + down, node[3] + right), 0)

    def near(self, node):
        around = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
        return sum(abs(self.beside(node, y, x)) * (1 if y and x else 2) for y, x in around)

    def activity(self, node, n):
        stacked = 8 * int(self.thresholds[node[2:]])
        return fine(self.near(node) >> n), min((stacked >> n).bit_length(), 9)

    def test(self, node, n, why):
        if not self.decide("coefficient", why, self.shift[node[1:]] == n, self.activity(node, n)):
            return False
        sums = [self.beside(node, y, x) + self.beside(node, -y, -x) for y, x in ((0, 1), (1, 0), (0, 2), (2, 0))]
        negative = self.decide("sign", band(*node[2:], *self.shape[2:], self.levels), *np.sign(sums))
        self.known[node] = (-1 if negative else 1) * (3 * 2**n // 2)
        self.thresholds[node[2:]] += 2**n
        self.lsp.append(node)
        return True

    def run(self, bit_planes):
        lip = list(np.ndindex(self.shape[0], *np.minimum(self.shape[1:], self.root)))
        lis = [(node, "A", False) for node in lip if self.offspring(node)]
        for n in reversed(range(bit_planes)):
            earlier = sorted(self.lsp)
            lip = [node for node in sorted(lip) if self.shift[node[1:]] <= n and not self.test(node, n, 0)]
            lis = self.sort_sets(sorted(lis), lip, n)
            for node in (node for node in earlier if self.shift[node[1:]] <= n):
                value = self.known[node]
                bit = self.decide("refinement", min(abs(value) >> (n + 2), 2), self.shift[node[1:]] == n)
                self.known[node] += (1 if value > 0 else -1) * ((bit - 1) * 2**n + 2**n // 2)

    def sort_sets(self, queue, lip, n):
        staying = []
        for node, kind, likely in queue:
            children = self.offspring(node)
            first = children[0] if kind == "A" else self.offspring(children[0])[0]
            if not self.decide("set", kind, likely, self.shift[first[1:]] > n, self.activity(first, n)):
                staying.append((node, kind, False))
            elif kind == "B":
                queue += [(child, "A", True) for child in children if self.offspring(child)]
            else:
                found = False
                for child in (child for child in children if self.shift[child[1:]] <= n):
                    if self.test(child, n, 1 if found else 3 if child == children[-1] else 2):
                        found = True
                    else:
                        lip.append(child)
                if self.offspring(children[0]):
                    queue.append((node, "B", not found))
        return staying


def decode_group(model, data, shape, max_error, peak):
    """`shape` is (slices, samples, rows, columns), and `data` may be a prefix."""
    slices, samples, rows, columns = shape
    name, levels = FILTERS[model[0]], model[1] if slices > 1 else 5
    passes = Passes(data[1:], (samples, slices, rows, columns), levels)
    try:
        passes.run(data[0])
    except EOFError:
        assert exhausted(passes.decoder)
    volumes = np.zeros(passes.shape, np.int64)
    for node, value in passes.known.items():
        volumes[node] = np.sign(value) * (abs(value) >> passes.shift[node[1:]])
    for volume in volumes:
        for view in reversed([*axial_views(volume, levels), *transaxial_views(volume, levels)]):
            view[...] = join(view, name)
    return np.clip(volumes * (2 * max_error + 1), 0, peak).swapaxes(0, 1)
