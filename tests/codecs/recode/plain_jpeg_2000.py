"""The 5/3 transform and the coding passes of T.800, step by step, with states that change as the scan goes."""

import numpy as np

from slicecodecs.recode.jpeg_2000.mq_coder import _ESTIMATES  # Table C.2, which OpenJPEG's streams check too

SIGN_CONTEXTS = {(1, 1): 13, (1, 0): 12, (1, -1): 11, (0, 1): 10, (0, 0): 9}


def lifted(signal, first):
    """F.4.8.1 on the samples from index `first` on. The low band comes first."""
    if len(signal) == 1:
        return signal * (1 + first % 2)
    x = dict(enumerate(np.pad(signal, 4, "reflect").tolist(), first - 4))
    y = {i: x[i] - (x[i - 1] + x[i + 1]) // 2 for i in range(first - 1, first + len(signal) + 1) if i % 2}
    places = range(first, first + len(signal))
    return np.array(
        [x[i] + (y[i - 1] + y[i + 1] + 2) // 4 for i in places if not i % 2] + [y[i] for i in places if i % 2]
    )


def transformed(plane, left, top, levels):
    plane, (rows, columns) = plane.astype(int), plane.shape
    right, bottom = left + columns, top + rows
    for _ in range(levels):
        if (low := plane[: bottom - top, : right - left]).size:
            low[...] = np.apply_along_axis(lifted, 1, np.apply_along_axis(lifted, 0, low, top), left)
        left, top, right, bottom = (-(-edge // 2) for edge in (left, top, right, bottom))
    return plane


class MqEncoder:
    """Annex C, with its names."""

    def __init__(self):
        self.a, self.c, self.ct, self.out = 0x8000, 0, 12, [0]
        self.index, self.mps = [4, *[0] * 16, 3, 46], [0] * 19

    def encode(self, cx, d):
        qe, nmps, nlps = _ESTIMATES[self.index[cx]]
        self.a -= qe
        if d == self.mps[cx] and self.a & 0x8000:
            self.c += qe
            return
        if (self.a < qe) == (d == self.mps[cx]):
            self.a = qe
        else:
            self.c += qe
        if d == self.mps[cx]:
            self.index[cx] = nmps
        else:
            self.mps[cx] ^= self.index[cx] in (0, 6, 14)
            self.index[cx] = nlps
        while not self.a & 0x8000:
            self.a, self.c, self.ct = self.a << 1, self.c << 1, self.ct - 1
            if not self.ct:
                self.byte_out()

    def byte_out(self):
        if self.out[-1] != 0xFF and self.c >= 0x8000000:
            self.out[-1], self.c = self.out[-1] + 1, self.c & 0x7FFFFFF
        if self.out[-1] == 0xFF:
            self.out.append(self.c >> 20)
            self.c, self.ct = self.c & 0xFFFFF, 7
        else:
            self.out.append(self.c >> 19)
            self.c, self.ct = self.c & 0x7FFFF, 8

    def flush(self):
        top = self.c + self.a
        self.c |= 0xFFFF
        self.c -= 0x8000 * (self.c >= top)
        for _ in range(2):
            self.c <<= self.ct
            self.byte_out()
        return bytes(self.out[1:]).removesuffix(b"\xff")


def zero_context(orientation, h, v, d):
    """Table D.1"""
    if orientation == 3:
        return 8 if d >= 3 else 6 + min(h + v, 1) if d == 2 else 3 * d + min(h + v, 2)
    h, v = (v, h) if orientation == 1 else (h, v)
    if h:
        return 8 if h == 2 else 7 if v else 6 if d else 5
    return 2 + v if v else min(d, 2)


def coded_block(block, orientation, is_causal=False):
    """All passes of a block, as one codeword segment."""
    (rows, columns), values, coder = block.shape, block.tolist(), MqEncoder()
    signs, refined = {}, set()  # `signs` has the coefficients that are significant

    def sign_at(y, x, dy, dx):
        return 0 if is_causal and dy == 1 and y % 4 == 3 else signs.get((y + dy, x + dx), 0)

    def context(y, x):
        sides = [(0, -1), (0, 1)], [(-1, 0), (1, 0)], [(-1, -1), (-1, 1), (1, -1), (1, 1)]
        return zero_context(orientation, *(sum(abs(sign_at(y, x, *step)) for step in side) for side in sides))

    def code_sign(y, x):
        h = max(-1, min(1, sign_at(y, x, 0, -1) + sign_at(y, x, 0, 1)))
        v = max(-1, min(1, sign_at(y, x, -1, 0) + sign_at(y, x, 1, 0)))
        flip = (h, v) not in SIGN_CONTEXTS
        coder.encode(SIGN_CONTEXTS[(-h, -v) if flip else (h, v)], (values[y][x] < 0) ^ flip)
        signs[y, x] = -1 if values[y][x] < 0 else 1

    def code_significance(y, x, plane):
        coder.encode(context(y, x), bit := abs(values[y][x]) >> plane & 1)
        if bit:
            code_sign(y, x)

    scan = [[(y, x) for y in range(top, min(top + 4, rows))] for top in range(0, rows, 4) for x in range(columns)]
    for plane in reversed(range(int(abs(block).max()).bit_length())):
        before, coded = set(signs), set(signs)
        for y, x in (place for column in scan for place in column):
            if (y, x) not in signs and context(y, x):
                coded.add((y, x))
                code_significance(y, x, plane)
        for y, x in (place for column in scan for place in column if place in before):
            coder.encode(16 if (y, x) in refined else 15 if context(y, x) else 14, abs(values[y][x]) >> plane & 1)
            refined.add((y, x))
        for column in scan:
            left = [place for place in column if place not in coded]
            if len(left) == 4 and not any(context(*place) for place in left):
                run = next((n for n, (y, x) in enumerate(left) if abs(values[y][x]) >> plane & 1), 4)
                coder.encode(17, int(run < 4))
                if run < 4:
                    coder.encode(18, run >> 1)
                    coder.encode(18, run & 1)
                    code_sign(*left[run])
                left = left[run + 1 :]
            for place in left:
                code_significance(*place, plane)
    return coder.flush()
