"""Flags that several commands share."""

import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from slicevault.cli.errors import CommandError

Data = Annotated[Path | None, Option(metavar="DIR", help="The archive's folder.", show_default="./data")]
Config = Annotated[
    Path | None, Option(metavar="FILE", help="A TOML file of settings. SLICEVAULT_CONFIG can name it too.")
]
Host = Annotated[
    str | None,
    Option(
        metavar="ADDRESS", help="The address to listen on. 0.0.0.0 lets other machines in.", show_default="127.0.0.1"
    ),
]
HttpPort = Annotated[
    int | None, Option(metavar="PORT", help="For the dashboard, DICOMweb and the API.", show_default="8080")
]
DicomPort = Annotated[
    int | None, Option(metavar="PORT", help="For scanners and other DICOM peers.", show_default="11112")
]
FirstDay = Annotated[str | None, Option("--from", metavar="DATE", help="The first study date, as YYYY-MM-DD.")]
LastDay = Annotated[str | None, Option("--to", metavar="DATE", help="The last study date, as YYYY-MM-DD.")]


def day_from(flag: str, text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError:
        raise CommandError(f"{flag} takes a date, as YYYY-MM-DD or YYYYMMDD, and not {text!r}.") from None
