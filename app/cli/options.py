"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Data = Annotated[Path | None, Option(metavar="DIR", help="The archive's folder.", show_default="./data")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings.")]
