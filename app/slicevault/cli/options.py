"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Data = Annotated[Path | None, Option(metavar="DIR", help="The archive's folder.", show_default="./data")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings.")]
Host = Annotated[str | None, Option(metavar="H", help="The address to listen on.", show_default="127.0.0.1")]
HttpPort = Annotated[int | None, Option(metavar="N", show_default="8080")]
DicomPort = Annotated[int | None, Option(metavar="N", show_default="11112")]
