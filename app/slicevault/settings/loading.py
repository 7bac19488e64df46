"""Reads the settings: a flag wins over the environment, which wins over the file.

pydantic-settings passes over a missing file in silence, and refuses the byte order marks that Windows editors write.
"""

import codecs
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from slicevault.settings.model import Settings

PREFIX = "SLICEVAULT_"
_TABLE_LISTS = ("peers", "rules")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class SettingsError(ValueError):
    pass


def load_settings(config: Path | None = None, environment: Mapping[str, str] = os.environ, **flags: Any) -> Settings:
    """Flags that are None were not given."""
    if config is None and environment.get(f"{PREFIX}CONFIG"):
        config = Path(environment[f"{PREFIX}CONFIG"])
    values = _read_file(config) if config else {}
    origins = dict.fromkeys(values, f"In {config}")
    for name in Settings.model_fields:
        variable = PREFIX + name.upper()
        if flags.get(name) is not None:
            values[name], origins[name] = flags[name], f"In --{name.replace('_', '-')}"
        elif text := environment.get(variable):
            values[name], origins[name] = _from_environment(variable, name, text), f"In {variable}"
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        origin = origins.get(str(problem["loc"][0])) if problem["loc"] else f"In {config or 'the settings'}"
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
        cause = problem["msg"].removeprefix("Value error, ")
        raise SettingsError(f"{origin}{', ' + key if key else ''}: {cause.rstrip('.')}.".replace("?.", "?")) from None


def _from_environment(variable: str, name: str, text: str) -> Any:
    if name not in _TABLE_LISTS and not (text.startswith("[") and text.endswith('"]')):
        return text
    try:
        return json.loads(text)
    except ValueError as error:
        raise SettingsError(f"In {variable}: this must be a JSON list ({error}).") from None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SettingsError(f"Cannot read the config file {path}: {error.strerror}.") from None
    try:
        text = raw.decode(_encoding_of(raw)).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        table = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"In {path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"In {path}: this is not valid TOML: {error}.{_typing_hint(text)}") from None
    values = {key.strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise SettingsError(f"In {path}: a key is given twice, in different spellings.")
    for name in _TABLE_LISTS:
        if isinstance(values.get(name), dict):  # [peers] where [[peers]] was meant
            values[name] = [values[name]]
    return values


def _encoding_of(raw: bytes) -> str:
    unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"
    return next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), unmarked)


def _typing_hint(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return ' The file has curly quotes; use straight ones (").'
    if "\u00a0" in text:
        return " The file has non-breaking spaces; use ordinary ones."
    return " Text goes in quotes, and text with a backslash in single quotes."
