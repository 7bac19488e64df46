"""Text in DICOM's character sets (PS3.3 C.12.1.1.2, PS3.5 6.1), on Python's codecs.

pydicom lacks Latin-9 and the escapes of GB 2312, and takes all that is undeclared for Latin-1.
"""

import codecs
import functools
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class _Set:
    """What one escape sequence of ISO 2022 calls in."""

    escape: bytes
    codec: str
    lenient_codec: str = ""  # the superset that Windows writes under this name
    is_upper: bool = True  # It takes the bytes from 0x80 up (G1), and leaves those below to another set.
    width: int = 1
    euc_prefix: bytes = b""  # Python has the two Japanese sets of the lower half only as parts of EUC-JP.

    def decode(self, data: bytes) -> str:
        if self.is_upper or self.width == 1:
            return _decoded(data, self.lenient_codec or self.codec)
        pairs = (self.euc_prefix + bytes(byte | 0x80 for byte in pair) for pair in re.findall(b"..?", data))
        return b"".join(pairs).decode(self.codec, "replace")

    def encode(self, character: str) -> bytes:
        """Empty if the set lacks it."""
        data = character.encode(self.codec, "ignore")
        if not data.startswith(self.euc_prefix) or len(data := data.removeprefix(self.euc_prefix)) != self.width:
            return b""
        if self.is_upper or self.width == 2:
            return b"" if min(data) < 0xA0 else data if self.is_upper else bytes(byte & 0x7F for byte in data)
        return data


_ASCII, _ROMAJI = (_Set(escape, "ascii", is_upper=False) for escape in (b"\x1b(B", b"\x1b(J"))
_BY_NUMBER = {  # of the ISO-IR register
    100: _Set(b"\x1b-A", "iso8859-1", "cp1252"),
    101: _Set(b"\x1b-B", "iso8859-2"),
    109: _Set(b"\x1b-C", "iso8859-3"),
    110: _Set(b"\x1b-D", "iso8859-4"),
    126: _Set(b"\x1b-F", "iso8859-7"),
    127: _Set(b"\x1b-G", "iso8859-6"),
    138: _Set(b"\x1b-H", "iso8859-8"),
    144: _Set(b"\x1b-L", "iso8859-5"),
    148: _Set(b"\x1b-M", "iso8859-9", "cp1254"),
    166: _Set(b"\x1b-T", "tis-620", "cp874"),
    203: _Set(b"\x1b-b", "iso8859-15"),
    13: _Set(b"\x1b)I", "shift_jis", "cp932"),
    58: _Set(b"\x1b$)A", "gb2312", "gb18030", width=2),
    149: _Set(b"\x1b$)C", "euc_kr", "cp949", width=2),
    87: _Set(b"\x1b$B", "euc_jp", is_upper=False, width=2),
    159: _Set(b"\x1b$(D", "euc_jp", is_upper=False, width=2, euc_prefix=b"\x8f"),
    6: _ASCII,
    14: _ROMAJI,
    192: _Set(b"", "utf-8"),
}
_BY_ESCAPE = {each.escape: each for each in _BY_NUMBER.values() if each.escape} | {b"\x1b$@": _BY_NUMBER[87]}
_ESCAPES = re.compile(b"(%b)" % b"|".join(map(re.escape, _BY_ESCAPE)))
_UNDECODED_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
_PLAIN_TEXT = bytes(range(0x20, 0x7F)) + b"\\u0041"


@dataclass(frozen=True)
class _Declared:
    sets: tuple[_Set, ...]  # those that are known
    upper: _Set | None  # the one that is in force at the start of a value
    has_extensions: bool


def is_known(name: str) -> bool:
    """A defined term, or the usual name of an encoding that extends ASCII, such as windows-1251."""
    return all(_named(term) for term in name.split("\\") if term.strip())


def decode(value: bytes, vr: str, declared: str, default: str = "") -> str:
    """`declared` is Specific Character Set as it is written. What it leaves open is UTF-8, or else in `default`."""
    own = _parsed(declared)
    # Some leave out the escape for their only set of the upper half.
    lower, upper, parts = _ASCII, own.upper or next((each for each in own.sets if each.is_upper), None), []
    for piece in _ESCAPES.split(value):
        if called := _BY_ESCAPE.get(piece):
            lower, upper = (lower, called) if called.is_upper else (called, upper)
        elif lower.width == 2:
            for run in re.findall(rb"[!-~]+|[^!-~]+", piece):
                parts.append(lower.decode(run) if b"!" <= run[:1] <= b"~" else _in_upper(run, upper, default))
        else:
            if own.upper and upper is not own.upper and (end := re.search(_delimiters(vr).encode(), piece)):
                parts.append(_in_upper(piece[: end.start()], upper, default))
                piece, upper = piece[end.start() :], own.upper
            parts.append(_in_upper(piece, upper, default))
    return "".join(parts)


def encode(text: str, vr: str, declared: str) -> bytes | None:
    """None if the declared sets lack one of its characters."""
    own = _parsed(declared)
    if text.isascii():
        return text.encode()
    if own.upper and not own.upper.escape:
        data = text.encode(own.upper.codec, "ignore")
        return data if data.decode(own.upper.codec) == text else None
    first_lower = _ROMAJI if own.upper is _BY_NUMBER[13] else _ASCII
    others = [each for each in own.sets if each.escape and own.has_extensions]
    lower, upper, result = first_lower, own.upper, bytearray()
    for character in (*text, ""):
        if character.isascii():
            result += first_lower.escape if lower is not first_lower else b""
            lower = first_lower
            if not character or re.match(_delimiters(vr), character):
                result += own.upper.escape if own.upper and upper is not own.upper else b""
                upper = own.upper
            result += character.encode()
            continue
        fitting = next((each for each in (upper, lower, *others) if each and each.encode(character)), None)
        if fitting is None:
            return None
        result += (b"" if fitting in (lower, upper) else fitting.escape) + fitting.encode(character)
        lower, upper = (lower, fitting) if fitting.is_upper else (fitting, upper)
    return bytes(result)


def _delimiters(vr: str) -> str:
    """PS3.5 6.1.2.5.3: after each of these, the first character set is in force again."""
    printable = {"PN": r"\\^=", "LT": "", "ST": "", "UT": ""}.get(vr, r"\\")
    return rf"[\t\n\f\r{printable}]"


def _in_upper(data: bytes, upper: _Set | None, default: str) -> str:
    if upper:
        return upper.decode(data)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return next((each for each in _parsed(default).sets if each.is_upper), _BY_NUMBER[100]).decode(data)


def _decoded(data: bytes, codec: str) -> str:
    """A byte that fits nothing is taken as Latin-1, so that two names or IDs that differ in it still differ."""
    try:
        return data.decode(codec, "surrogateescape").translate(_UNDECODED_AS_LATIN_1)
    except UnicodeError:
        return data.decode("latin-1")


@functools.lru_cache(64)
def _parsed(declared: str) -> _Declared:
    sets = [_named(term) for term in declared.split("\\")]
    has_extensions = len(sets) > 1 or "2022" in declared
    # A set of two bytes needs its escape even where it stands first.
    is_upper = sets[0] and sets[0].is_upper and sets[0].width == 1
    return _Declared(tuple(filter(None, sets)), sets[0] if is_upper else None, has_extensions)


def _named(term: str) -> _Set | None:
    """Also as writers misspell it, such as ISO 2022 58 and ISO 2022 GBK."""
    if found := re.fullmatch(r"ISO(?:2022IR|2022|IR)(\d{1,3})", re.sub(r"[\W_]", "", term).upper()):
        return _BY_NUMBER.get(int(found[1]))
    try:
        codec = codecs.lookup(re.sub(r"^ISO 2022 (?=GB)", "", term.strip("\0 "))).name
        if codec in ("idna", "utf-8-sig") or "2022" in codec or _PLAIN_TEXT.decode(codec) != _PLAIN_TEXT.decode():
            return None
    except (LookupError, ValueError):
        return None
    known = (each for each in _BY_NUMBER.values() if each.codec == codec and (each.is_upper or each is _ASCII))
    return next(known, _Set(b"", codec, "gb18030" if codec == "gbk" else ""))
