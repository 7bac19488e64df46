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


def _origin(text: str) -> str:
    """As a browser spells it: in lower case, with no path and no default port."""
    if text == "*":
        return text
    if not (found := _ADDRESS.fullmatch(text.lower())):
        raise ValueError(f"{text!r} is not an origin such as https://viewer.example.org or http://localhost:3000")
    scheme, host, _ = found.groups()
    return f"{scheme}://{host.removesuffix(':443' if scheme == 'https' else ':80')}"


def _sender(text: str) -> str:
    with contextlib.suppress(ValueError):
        return str(ipaddress.ip_network(text, strict=False) if "/" in text else ipaddress.ip_address(text))
    if not re.fullmatch(r"[\w.-]{1,253}", text, re.A) or re.fullmatch(r"[0-9.]+", text):
        raise ValueError(f"{text!r} is not an address, a host name or a network such as 192.0.2.0/24")
    return text


Senders = Annotated[tuple[Annotated[str, AfterValidator(_sender)], ...], BeforeValidator(as_list)]
PublicUrl = Annotated[str, AfterValidator(_public_url)]
Origins = Annotated[tuple[Annotated[str, AfterValidator(_origin)], ...], BeforeValidator(as_list)]
