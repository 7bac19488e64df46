"""The web addresses in the settings, taken as people type them."""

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


PublicUrl = Annotated[str, AfterValidator(_public_url)]
Origins = Annotated[tuple[Annotated[str, AfterValidator(_origin)], ...], BeforeValidator(as_list)]
