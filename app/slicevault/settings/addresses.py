"""The addresses in the settings, taken as people type them."""

import contextlib
import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from slicevault.settings.section import as_list

_ADDRESS = re.compile(r"(https?)://((?:[\w.-]+|\[[0-9a-f:.]+\])(?::[0-9]{1,5})?)(/[\w.~%/+@=,-]*)?", re.A | re.I)


def _public_url(text: str) -> str:
    if not _ADDRESS.fullmatch(text):
        raise ValueError("give the archive's address as its users see it, such as https://pacs.example.org/archive")
    return text.rstrip("/").removesuffix("/dicom-web")


def _viewer_url(text: str) -> str:
    if not re.fullmatch(r"(https?://[^\s/?#{]+)?/\S*\{study\}\S*", text, re.IGNORECASE):
        raise ValueError(
            "give the viewer's address with {study} in place of the Study Instance UID, "
            "such as https://ohif.example.org/viewer?StudyInstanceUIDs={study}"
        )
    return text


def _origin(text: str) -> str:
    """As a browser spells it: in lower case, with no path and no default port."""
    if text == "*":
        return text
    if not (found := _ADDRESS.fullmatch(text.lower())):
        raise ValueError(f"{text!r} is not an origin such as https://viewer.example.org or http://localhost:3000")
    scheme, host, _ = found.groups()
    return f"{scheme}://{host.removesuffix(':443' if scheme == 'https' else ':80')}"


def _sender(text: str) -> str:
    # Scanners show 192.000.002.010, which the system would read as octal.
    plain = re.sub(r"\b0+(?=\d)", "", text) if re.fullmatch(r"[0-9./]+", text) else _unbracketed(text)
    with contextlib.suppress(ValueError):
        return str(ipaddress.ip_network(plain, strict=False) if "/" in plain else ipaddress.ip_address(plain))
    if not re.fullmatch(r"[\w.-]{1,253}", text, re.A) or re.fullmatch(r"[0-9.-]+", text):
        raise ValueError(f"{text!r} is not an address, a host name or a network such as 192.0.2.0/24")
    return text


def peer_host(text: str) -> str:
    if (host := _sender(text)) in ("0.0.0.0", "::"):
        raise ValueError(f"no caller has the address {host}. Give the peer's own, or a network such as 192.0.2.0/24")
    return host


def split_port(text: str) -> tuple[str, int | None]:
    """`192.0.2.1:104` and `[2001:db8::1]:104` have a port, and `2001:db8::1:104` has none."""
    found = re.fullmatch(r"([^:]+|\[.+\]): ?([0-9]{1,5})", text.strip())
    return (found[1], int(found[2])) if found else (text, None)


def _own_host(text: str) -> str:
    if split_port(text)[1] is not None or "/" in text:
        raise ValueError("give only the address to listen on, such as 0.0.0.0. The ports are http_port and dicom_port")
    return _unbracketed(text)


def _unbracketed(text: str) -> str:
    return text[1:-1] if text.startswith("[") and text.endswith("]") else text


OwnHost = Annotated[str, AfterValidator(_own_host)]
Senders = Annotated[tuple[Annotated[str, AfterValidator(_sender)], ...], BeforeValidator(as_list)]
PublicUrl = Annotated[str, AfterValidator(_public_url)]
ViewerUrl = Annotated[str, AfterValidator(_viewer_url)]
Origins = Annotated[tuple[Annotated[str, AfterValidator(_origin)], ...], BeforeValidator(as_list)]
