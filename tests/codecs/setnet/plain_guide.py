"""The filter of docs/formats/setnet-guide.md, a pixel at a time."""

from types import SimpleNamespace

from tests.codecs.setnet.plain_model import Reader, clamp, places, wrap
from tests.codecs.setnet.plain_network import log, toward_zero

LOCAL = places("(0,1) (1,0) (1,1) (1,-1) (0,2) (2,0) (1,2) (1,-2) (2,1) (2,-1)")
DETAIL = places("(0,-1) (-1,0) (-1,-1) (-1,1) (0,-2) (-2,0) (-1,-2) (-1,2) (-2,-1) (-2,1)")
AROUND = [(y, x) for y in range(-2, 3) for x in range(-2, 3) if 0 < y * y + x * x <= 4]


def rings(radius):
    found = [(a, b) for a in range(radius + 1) for b in range(a + 1) if a * a + b * b <= radius * (radius + 1)]
    return [
        {(y * s, x * t) for y, x in ((a, b), (b, a)) for s in (1, -1) for t in (1, -1)}
        for _, a, b in sorted((a * a + b * b, a, b) for a, b in found)
    ]


def power(v, n):
    return 4096 if n == 0 else power(v, n - 1) * v >> 12


def guidance(model, layout, box, guide):
    """Returns the origin and the hints of each pixel of the group, and the rest of the model."""
    reader = Reader(model)
    low, high, bias = (-(f + 1) // 2 if f % 2 else f // 2 for f in [reader.number() for _ in range(3)])
    fine, bits, radius, beside_radius, degree = (reader.number() - less for less in (0, 0, 0, 1, 1))
    terms = [(j, i) for j in range(degree + 1) for i in range(degree + 1 - j)]
    counts = len(rings(radius)), len(rings(beside_radius)), *[len(terms)] * 10, 10
    weights = iter(reader.integers(sum(counts)))
    own, beside, *local, detail = ([next(weights) for _ in range(count)] for count in counts)
    values, h, w = guide[:, None][box.index][:, 0].tolist(), len(box.rows), len(box.columns)

    def level(z, y, x):
        value = values[clamp(z, 0, len(values) - 1)][clamp(y, 0, h - 1)][clamp(x, 0, w - 1)]
        return (clamp(value, low, high) - low) >> max(0, (high - low).bit_length() - 13)

    def filtered(taps, z, y, x):
        return sum(wrap(tap, 16) * level(z + step, y + down, x + right) for (step, down, right), tap in taps.items())

    round_taps = {(0, *place): tap for ring, tap in zip(rings(radius)[1:], own[1:], strict=True) for place in ring}
    for ring, tap in zip(rings(beside_radius), beside, strict=True):
        round_taps |= {(step, *place): tap for place in ring for step in (-1, 1)}
    round_taps[0, 0, 0] = own[0] - sum(round_taps.values())
    detail_taps = {(0, *place): -tap for place, tap in zip(DETAIL, detail, strict=True)} | {(0, 0, 0): sum(detail)}

    def error(z, y, x):
        inside = 0 <= y < h and 0 <= x < w
        return clamp(wrap(filtered(detail_taps, z, y, x), 32) >> 8, -32767, 32767) if inside else 0

    def at(z, y, x):
        whole = (box.rows[y], layout.rows), (box.columns[x], layout.columns)
        v, u = (clamp(((place // 16 * 2 + 1) << 16) // size - 4096, -4096, 4096) for place, size in whole)
        local_taps = {}
        for (down, right), row in zip(LOCAL, local, strict=True):
            total = sum(tap * (power(v, j) * power(u, i) >> 12) for tap, (j, i) in zip(row, terms, strict=True))
            local_taps[0, down, right] = local_taps[0, -down, -right] = (total + 2048) >> 12
        local_taps[0, 0, 0] = -sum(local_taps.values())
        total = wrap(filtered(round_taps, z, y, x) + filtered(local_taps, z, y, x) + (1 << bits - fine >> 1), 32)
        around = 8 + sum(abs(error(z, y + down, x + right)) for down, right in AROUND)
        origin = clamp(wrap((total >> bits - fine) + bias, 32), -(2**18), 2**18)
        return origin, clamp(toward_zero(512 * error(z, y, x), around), -1024, 1024), (log(around) - 2048) >> 1

    return SimpleNamespace(fine=fine, at=at), reader.read()
