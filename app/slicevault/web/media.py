"""Media types in Content-Type and Accept (RFC 9110 sections 8.3 and 12.5.1), with parameters quoted or not."""

import re
from dataclasses import dataclass

DICOM, DICOM_JSON, MULTIPART = "application/dicom", "application/dicom+json", "multipart/related"
DICOM_XML = "application/dicom+xml"

# Names from earlier editions of PS3.18, which clients still send.
_RENAMED = {
    "image/x-jls": "image/jls",
    "image/x-dicom-rle": "image/dicom-rle",
    "image/dicom+jpeg": "image/jpeg",
    "image/dicom+jpeg-ls": "image/jls",
    "image/dicom+jp2": "image/jp2",
    "image/dicom+rle": "image/dicom-rle",
    "video/mpeg2": "video/mpeg",
}


@dataclass(frozen=True)
class MediaType:
    name: str
    parameters: dict[str, str]

    def covers(self, name: str) -> bool:
        return _covers(self.name, name)

    def covers_multipart_of(self, name: str) -> bool:
        return self.covers(MULTIPART) and _covers(self.part_type, name)

    @property
    def part_type(self) -> str:
        return self.parameters.get("type", "*/*").lower()

    @property
    def transfer_syntax(self) -> str | None:
        return self.parameters.get("transfer-syntax") or None

    @property
    def quality(self) -> float:
        text = self.parameters.get("q", "1")
        return float(text) if re.fullmatch(r"[0-9]*\.?[0-9]+", text) else 1


def parse_media_type(text: str) -> MediaType:
    name, *given = _split(text, ";") or [""]
    pairs = (parameter.partition("=") for parameter in given)
    parameters = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
    if ";" in parameters.get("type", ""):  # Some clients put the transfer syntax inside the quotes.
        inner = parse_media_type(parameters["type"])
        parameters = inner.parameters | parameters | {"type": inner.name}
    return MediaType(name.lower(), parameters)


def parse_accept(text: str | None) -> list[MediaType]:
    """What is acceptable, the best first."""
    ranges = [parse_media_type(part) for part in _split(text or "", ",") or ["*/*"]]
    return sorted((each for each in ranges if each.quality), key=lambda each: (-each.quality, each.name.count("*")))


def _covers(media_range: str, name: str) -> bool:
    return _RENAMED.get(media_range, media_range) in (name, "*/*", "*", name.partition("/")[0] + "/*")


def _split(text: str, separator: str) -> list[str]:
    """Not inside quotes."""
    return [part.strip() for part in re.findall(rf'(?:[^"{separator}]|"[^"]*")+', text) if part.strip()]
