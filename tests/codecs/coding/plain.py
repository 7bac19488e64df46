"""A plain decoder for docs/formats/arithmetic-coder.md, in Python's own integers."""

from collections import defaultdict

RAW_BITS = [0] * 16 + [bits for bits in range(2, 12) for _ in range(4)] + [13, 13, 14, 14, 15, 15, 16, 16]
TOTAL = 65472 << 14


def clamp(value, low, high):
    return min(max(value, low), high)


def signed(folded):
    return folded // 2 if folded % 2 == 0 else -(folded + 1) // 2


def bucket(value, fineness):
    shift = max(value.bit_length() - fineness - 1, 0)
    return shift * 2**fineness + (value >> shift)


class PlainDecoder:
    def __init__(self, data, memory=10):
        self.rest, self.value, self.range = data[6:], int.from_bytes(data[:6], "big"), 2**48
        self.memory = memory
        self.decisions = defaultdict(lambda: (2**27, 2**27, 0))
        self.integers = defaultdict(lambda: ([token * TOTAL // 64 for token in range(65)], 16))

    def narrow(self, start, width):
        self.value, self.range = self.value - start, width
        if width < 2**32:
            self.value, self.range = self.value * 65536 + self.rest[0] * 256 + self.rest[1], width * 65536
            self.rest = self.rest[2:]

    def raw(self, count):
        unit = self.range >> count
        value = self.value // unit
        self.narrow(unit * value, unit)
        return value

    def decision(self, context):
        quick, steady, seen = self.decisions[context]
        split = (self.range >> 16) * clamp((quick + steady) >> 13, 1, 65535)
        bit = int(self.value < split)
        self.narrow(*((0, split) if bit else (split, self.range - split)))
        shift = min((seen + 4).bit_length() - 1, 9)
        quick += (bit * 2**28 - quick) >> min(shift, 6)
        steady += (bit * 2**28 - steady) >> shift
        self.decisions[context] = quick, steady, seen + 1
        return bit

    def unsigned(self, context):
        below, seen = self.integers[context]
        starts = [(chance >> 14) + token for token, chance in enumerate(below)]
        unit = self.range >> 16
        token = next(token for token in range(64) if self.value // unit < starts[token + 1])
        self.narrow(unit * starts[token], unit * (starts[token + 1] - starts[token]))
        shift = min(seen.bit_length() - 1, self.memory)
        below = [chance + ((TOTAL * (other > token) - chance) >> shift) for other, chance in enumerate(below)]
        self.integers[context] = below, seen + 1
        return sum(2**bits for bits in RAW_BITS[:token]) + self.raw(RAW_BITS[token])

    def residual(self, context):
        return signed(self.unsigned(context))
