"""Reads a message in its own character set, and writes its acknowledgement."""

import logging
import secrets
import time
from typing import Literal

import hl7

# Its warnings quote the field, which may be a patient's name.
logging.getLogger("hl7").setLevel(logging.CRITICAL)

Code = Literal["AA", "AE", "AR"]

# HL7 table 0211, and the names that senders use instead.
_ENCODINGS = {f"8859/{n}": f"iso8859-{n}" for n in (*range(1, 10), 15)} | {
    "UNICODE UTF-8": "utf-8",
    "UNICODE": "utf-8",
    "UTF-8": "utf-8",
    "ISO-8859-1": "latin-1",
    "WINDOWS-1252": "cp1252",
    "GB 18030-2000": "gb18030",
    "BIG-5": "big5",
    "KS X 1001": "euc-kr",
    "ISO IR14": "iso2022_jp_ext",
    "ISO IR87": "iso2022_jp_ext",
    "ISO IR159": "iso2022_jp_ext",
}
_BLANK = "MSH|^~\\&|||||||||P|2.5"


class MessageError(Exception):
    """The text goes back to the sender and into the log, so it names no patient."""

    def __init__(self, code: Code, condition: int, cause: str) -> None:
        super().__init__(cause)
        self.code, self.condition = code, condition  # The second is from HL7 table 0357.


class Message:
    """Until `decode`, it is read as Latin-1, which is enough for its header."""

    def __init__(self, content: bytes) -> None:
        self._content, self._encoding = content.strip().removeprefix(b"\xef\xbb\xbf"), "latin-1"
        self._parsed = _parse(self._content.decode(self._encoding))
        self.is_hl7 = self._parsed is not None

    def decode(self) -> None:
        if not self.is_hl7:
            raise MessageError("AR", 100, "This is not an HL7 v2 message: it has no MSH segment at its start.")
        names = {self.text("MSH", 18, repetition=n).upper() for n in (1, 2, 3)} - {"", "ASCII", "ISO IR6"}
        if unknown := names - _ENCODINGS.keys():
            raise MessageError("AR", 103, f"The character set {min(unknown)[:30]!a} in MSH-18 is not supported.")
        # Feeds that declare none send UTF-8 or Western text, and the second is seldom valid as the first.
        for encoding in sorted(map(_ENCODINGS.__getitem__, names)) or ("utf-8", "cp1252"):
            try:
                self._parsed, self._encoding = _parse(self._content.decode(encoding)) or self._parsed, encoding
                return
            except UnicodeDecodeError:
                continue
        raise MessageError("AE", 102, "The message is not valid in the character set that MSH-18 names.")

    def count(self, segment: str) -> int:
        return len(self._segments(segment))

    def repetitions(self, segment: str, field: int, number: int = 1) -> int:
        return self._raw(segment, field, number).count(self._header[5]) + 1

    def text(self, segment: str, field: int, component: int = 1, *, repetition: int = 1, number: int = 1) -> str:
        """The first subcomponent. Empty if it is not there."""
        if self._parsed is None:
            return ""
        try:
            return self._parsed.extract_field(segment, number, field, repetition, component, 1).strip()
        except (IndexError, KeyError):
            return ""
        except ValueError:
            raise MessageError("AE", 102, f"{segment}-{field} has an escape sequence that is not valid.") from None

    def acknowledgement(self, error: MessageError | None = None) -> bytes:
        parsed = self._parsed or hl7.parse(_BLANK)
        bar, caret = self._header[3], self._header[4]
        given = [self._raw("MSH", field) for field in range(19)]
        trigger = (given[9].split(caret)[1:] or [""])[0]
        header = [self._header, given[5] or "slicevault", given[6], given[3], given[4], time.strftime("%Y%m%d%H%M%S%z")]
        header += ["", caret.join(("ACK", trigger, "ACK")), secrets.token_hex(8), given[11] or "P", given[12] or "2.5"]
        segments = [header + [""] * 5 + [given[18]] if given[18] else header, ["MSA", "AA", given[10]]]
        if error:
            cause = parsed.escape(str(error))
            segments[1] = ["MSA", error.code, given[10], cause]
            segments.append(["ERR", "", "", f"{error.condition}{caret * 2}HL70357", "E", "", "", "", cause])
        return "".join(bar.join(fields) + "\r" for fields in segments).encode(self._encoding, "replace")

    @property
    def _header(self) -> str:
        """MSH, with the five characters that separate and escape."""
        return str(self._parsed[0] if self._parsed else _BLANK)[:8]

    def _segments(self, name: str) -> list[hl7.Segment]:
        return [each for each in self._parsed or () if str(each[0]) == name]

    def _raw(self, segment: str, field: int, number: int = 1) -> str:
        found = self._segments(segment)[number - 1 : number]
        return str(found[0][field]) if found and field < len(found[0]) else ""


def _parse(text: str) -> hl7.Message | None:
    """Senders end segments with line feeds too."""
    lines = [line for line in text.replace("\n", "\r").split("\r") if line.strip()]
    separators = text[3:8]
    if not text.startswith("MSH") or len(set(separators)) < 5 or any(c.isalnum() or c.isspace() for c in separators):
        return None
    try:
        return hl7.parse("\r".join(lines))
    except (hl7.ParseException, AssertionError, IndexError, ValueError):
        return None
