"""Encoders of lossless JPEG and JPEG-LS that follow their standards step by step. Samples are (rows, columns, n)."""

import struct


def segment(marker, *parts):
    body = b"".join(map(bytes, parts))
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def codestream(process, samples, precision, tables, scans):
    rows, columns, count = samples.shape
    header = segment(
        process, struct.pack(">BHHB", precision, rows, columns, count), *([n + 1, 0x11, 0] for n in range(count))
    )
    return b"\xff\xd8" + header + tables + b"".join(scans) + b"\xff\xd9"


def scan_of(components, parameters, intervals):
    header = segment(0xDA, [len(components)], *([n + 1, 0] for n in components), parameters)
    return header + b"".join(bytes([0xFF, 0xD0 + (n - 1) % 8]) * (n > 0) + each for n, each in enumerate(intervals))


def binary(value, bits):
    return format(value, f"0{bits}b") if bits else ""


def lossless_jpeg(samples, precision, predictor=1, shift=0, restart_rows=0, apart=False, pad="1", bits_for_16=False):
    """T.81 annex H. Categories 0 to 5 have codes of three bits, and the others of six."""
    rows, columns, count = samples.shape
    codes = [binary(n, 3) for n in range(6)] + [binary(48 + n, 6) for n in range(11)]
    values = ((samples.astype(int) & (1 << precision) - 1) >> shift).tolist()

    def interval(top, components):
        bits = []
        for y in range(top, min(rows, top + (restart_rows or rows))):
            for x in range(columns):
                for n in components:
                    a, b, c = values[y][x - 1][n], values[y - 1][x][n], values[y - 1][x - 1][n]
                    choices = a, b, c, a + b - c, a + (b - c) // 2, b + (a - c) // 2, (a + b) // 2
                    first = 1 << precision - shift - 1
                    guess = (a if x else first) if y == top else choices[predictor - 1] if x else b
                    difference = (values[y][x][n] - guess + 32768) % 65536 - 32768
                    size = abs(difference).bit_length()
                    bits.append(codes[size])
                    if size < 16 or bits_for_16:
                        bits.append(binary((difference - (difference < 0)) % (1 << size), size))
        text = "".join(bits)
        text += pad * (-len(text) % 8)
        return int(text, 2).to_bytes(len(text) // 8).replace(b"\xff", b"\xff\0")

    tables = segment(0xC4, [0, 0, 0, 6, 0, 0, 11], bytes(10), range(17))
    tables += segment(0xDD, (restart_rows * columns).to_bytes(2)) if restart_rows else b""
    scans = [
        scan_of(each, [predictor, 0, shift], [interval(top, each) for top in range(0, rows, restart_rows or rows)])
        for each in ([[n] for n in range(count)] if apart else [range(count)])
    ]
    return codestream(0xC3, samples, precision, tables, scans)


ORDERS = [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8, 9, 10, 11, 12, 13, 14, 15]


class LsInterval:
    """T.87 annex A, with its names."""

    def __init__(self, maxval, thresholds, reset):
        self.maxval, self.thresholds, self.reset, self.bits = maxval, thresholds, reset, []
        bpp = max(2, maxval.bit_length())
        self.limit, self.qbpp = 2 * (bpp + max(8, bpp)), maxval.bit_length()
        self.a, self.n = [max(2, (maxval + 1 + 32) // 64)] * 367, [1] * 367
        self.b, self.c, self.nn = [0] * 367, [0] * 367, [0] * 367

    def golomb(self, value, k, limit):
        if value >> k < limit - self.qbpp - 1:
            self.bits.append("0" * (value >> k) + "1" + binary(value % (1 << k), k))
        else:
            self.bits.append("0" * (limit - self.qbpp - 1) + "1" + binary(value - 1, self.qbpp))

    def modulo(self, error):
        error += (self.maxval + 1) * (error < 0)
        return error - (self.maxval + 1) * (error >= (self.maxval + 2) // 2)

    def regular(self, x, ra, rb, rc, rd):
        regions = [(d > 0) - (d < 0) for d in (rd - rb, rb - rc, rc - ra)]
        sign = next((each for each in regions if each), 1)
        q = 0
        for region, d in zip(regions, (rd - rb, rb - rc, rc - ra), strict=True):
            q = 9 * q + sign * region * (1 + sum(abs(d) >= t for t in self.thresholds))
        px = min(ra, rb) if rc >= max(ra, rb) else max(ra, rb) if rc <= min(ra, rb) else ra + rb - rc
        error = self.modulo(sign * (x - max(0, min(self.maxval, px + sign * self.c[q]))))
        k = next(k for k in range(32) if self.n[q] << k >= self.a[q])
        if k == 0 and 2 * self.b[q] <= -self.n[q]:
            self.golomb(2 * error + 1 if error >= 0 else -2 * (error + 1), k, self.limit)
        else:
            self.golomb(2 * error if error >= 0 else -2 * error - 1, k, self.limit)
        self.b[q] += error
        self.a[q] += abs(error)
        self.count(q)
        if self.b[q] <= -self.n[q]:
            self.b[q], self.c[q] = max(self.b[q] + self.n[q], 1 - self.n[q]), max(self.c[q] - 1, -128)
        elif self.b[q] > 0:
            self.b[q], self.c[q] = min(self.b[q] - self.n[q], 0), min(self.c[q] + 1, 127)

    def count(self, q):
        if self.n[q] == self.reset:
            for table in (self.a, self.b, self.n, self.nn):
                table[q] //= 2
        self.n[q] += 1

    def interruption(self, x, ra, rb, index, is_alone):
        kind = int(ra == rb and is_alone)
        error, q = self.modulo((x - rb) * (-1 if not kind and ra > rb else 1)), 365 + kind
        k = next(k for k in range(32) if self.n[q] << k >= self.a[q] + kind * (self.n[q] >> 1))
        is_rare = 2 * self.nn[q] < self.n[q]
        mapped = 2 * abs(error) - kind - ((k == 0 and error > 0 and is_rare) or (error < 0 and (k or not is_rare) > 0))
        self.golomb(mapped, k, self.limit - ORDERS[index] - 1)
        self.nn[q] += error < 0
        self.a[q] += (mapped + 1 - kind) >> 1
        self.count(q)

    def line(self, lines, aboves, index):
        """Each has its two neighbours from outside the image."""
        x, end, pairs = 1, len(lines[0]) - 1, list(zip(lines, aboves, strict=True))
        while x < end:
            if any(len({line[x - 1], *above[x - 1 : x + 2]}) > 1 for line, above in pairs):
                for line, above in pairs:
                    self.regular(line[x], line[x - 1], above[x], above[x - 1], above[x + 1])
                x += 1
                continue
            run = 0
            while x < end and all(line[x] == line[x - 1] for line in lines):
                run, x = run + 1, x + 1
            while run >= 1 << ORDERS[index]:
                self.bits.append("1")
                run, index = run - (1 << ORDERS[index]), min(31, index + 1)
            if x == end:
                self.bits.append("1" * (run > 0))
                break
            self.bits.append("0" + binary(run, ORDERS[index]))
            for line, above in pairs:
                self.interruption(line[x], line[x - 1], above[x], index, len(lines) == 1)
            x, index = x + 1, max(0, index - 1)
        return index

    def coded(self, samples, by_sample):
        count = samples.shape[2]
        aboves, indexes = [[0] * (samples.shape[1] + 2)] * count, [0] * count
        for row in samples:
            lines = [[above[1], *line, line[-1]] for above, line in zip(aboves, row.T.tolist(), strict=True)]
            for n in [0] if by_sample else range(count):
                part = slice(None) if by_sample else slice(n, n + 1)
                indexes[n] = self.line(lines[part], aboves[part], indexes[n])
            aboves = lines
        text, out, at = "".join(self.bits), bytearray(), 0
        while at < len(text) or out[-1] == 0xFF:
            width = 7 if out[-1:] == b"\xff" else 8
            out.append(int(text[at : at + width].ljust(width, "0"), 2))
            at += width
        return bytes(out)


def jpeg_ls(samples, precision, interleave=0, restart_rows=0, presets=None):
    """`presets` is MAXVAL, T1, T2, T3 and RESET. By default the precision is 8, or from 12 up."""
    maxval, *thresholds, reset = presets or (
        (1 << precision) - 1,
        *((3, 7, 21) if precision == 8 else (18, 67, 276)),
        64,
    )
    values, (rows, _, count) = samples.astype(int) & (1 << precision) - 1, samples.shape
    tables = segment(0xF8, [1], struct.pack(">5H", *presets)) if presets else b""
    tables += segment(0xDD, restart_rows.to_bytes(2)) if restart_rows else b""
    scans = []
    for each in [list(range(count))] if interleave else [[n] for n in range(count)]:
        bands = (values[top:][: restart_rows or rows][..., each] for top in range(0, rows, restart_rows or rows))
        intervals = [LsInterval(maxval, thresholds, reset).coded(band, interleave == 2) for band in bands]
        scans.append(scan_of(each, [0, interleave, 0], intervals))
    return codestream(0xF7, samples, precision, tables, scans)
