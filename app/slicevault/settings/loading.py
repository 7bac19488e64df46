"""Reads the settings: a flag wins over the environment, which wins over the file.

pydantic-settings passes over a missing file in silence, and refuses the byte order marks that Windows editors write.
"""

import codecs
import difflib
import json
import logging
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from slicevault.settings.destinations import DicomwebServer, Forward
from slicevault.settings.model import Peer, Settings
from slicevault.settings.rules import Rule
from slicevault.settings.section import Section, plain_key

log = logging.getLogger(__name__)

PREFIX = "SLICEVAULT_"
_TABLE_LISTS: dict[str, type[Section]] = {"peers": Peer, "rules": Rule, "dicomweb": DicomwebServer, "forward": Forward}
_MOVE_UP = "Move it above the first table of the file"
_GENERAL = "The archive's own settings go above the first table."
# In place of the regular expression that a value did not match, by the end of its setting's name
_EXAMPLES = {
    "database_url": "postgresql://USER:PASSWORD@HOST/NAME",
    "broker_url": "redis://:PASSWORD@HOST:6379/0",
    "s3_url": "s3://BUCKET/PREFIX",
    "s3_endpoint": "https://HOST:PORT",
}
# In place of pydantic's words, by its type of error
_CAUSES = {
    "missing": "it is required",
    "int_type": "write a whole number, with no quotes",
    "int_parsing": "write a whole number, with no unit",
    "int_from_float": "write a whole number",
    "float_parsing": "write a number, with no unit, or leave this setting out",
    "bool_parsing": "write true or false",
    "string_type": "write one text, in quotes",
    "tuple_type": "write a list, in square brackets",
}
# What is wrong with a line that is not valid TOML
_LINE_HINTS = {
    r"\s*(;|//)": "A comment starts with #.",
    r"\s*[\w-]+\s*:": "Write a setting as name = value.",
    r"(?i).*=\s*(true|false|yes|no|on|off)\s*(#.*)?$": "Write true or false, in lower case.",
    r".*=\s*(0\d+|\d+,\d+)\s*(#.*)?$": "Write a number as 8080 or 1.5, with no comma and no zero in front.",
    r"[^#]*\{[^}]*$": "Keep all that is between { and } on one line.",
}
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
    environment = _known_variables(environment)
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
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        cause = _CAUSES.get(problem["type"], cause)
        if problem["type"] == "tuple_type" and key in _TABLE_LISTS:
            cause = f"write each as a table, below a line [[{key}]]"
        if problem["type"] == "string_pattern_mismatch":
            cause = next((f"write it as {form}" for end, form in _EXAMPLES.items() if key.endswith(end)), cause)
        raise SettingsError(f"{origin}{', ' + key if key else ''}: {cause.rstrip('.')}.".replace("?.", "?")) from None


def _known_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """The others get a warning and no error, since Kubernetes sets such names for a service called slicevault."""
    names, known = [PREFIX + name.upper() for name in (*Settings.model_fields, "config")], {}
    for variable, text in sorted(environment.items()):
        if variable in names and variable.endswith("_PORT") and text.startswith("tcp://"):
            log.warning("%s is ignored: it holds the address of a Kubernetes service, and not a port.", variable)
        elif variable in names:
            known[variable] = text
        elif variable.upper().startswith(PREFIX):
            own_parts = [name.removeprefix(PREFIX) for name in names]
            near = difflib.get_close_matches(variable.upper().removeprefix(PREFIX), own_parts, 1, 0.5)
            nearest = "".join(f" Did you mean {PREFIX}{each}?" for each in near)
            log.warning("%s is ignored: there is no such setting.%s", variable, nearest)
    return known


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
        raise SettingsError(f"In {path}: this is not valid TOML: {error}.{_typing_hint(text, str(error))}") from None
    values = {plain_key(key): value for key, value in table.items()}
    if len(values) < len(table):
        raise SettingsError(f"In {path}: a key is given twice, in different spellings.")
    for name in _TABLE_LISTS:
        if isinstance(values.get(name), dict):  # [peers] where [[peers]] was meant
            values[name] = [values[name]]
    for problem in _misplaced(values):
        raise SettingsError(f"In {path}: {problem}.")
    return values


def _misplaced(values: dict[str, Any]) -> Iterator[str]:
    """In TOML, a key belongs to the last table above it, however many empty lines lie between."""
    general = Settings.model_fields.keys()
    for name, value in values.items():
        if name not in general and isinstance(value, dict) and general & set(map(plain_key, value)):
            yield f"there is no table [{name}]. Remove that line, and put its settings at the top of the file"
        for home, kind in _TABLE_LISTS.items():
            if name in kind.model_fields.keys() - general and name not in ("port", "token", "url", "password"):
                yield f"{name} belongs in a table. Put it below a line [[{home}]]"
            for table in value if name == home and isinstance(value, list) else ():
                for key in _keys_in(table):
                    if key in general - kind.model_fields.keys():
                        yield f"{key} stands below [[{home}]], and so is read as part of it. {_MOVE_UP}"
                for key in _keys_in(table.get("match") if isinstance(table, dict) else None):
                    if key in kind.model_fields:
                        yield f"{key} is read as part of match. Put it directly below [[{home}]]"


def _keys_in(table: Any) -> Iterator[str]:
    """At any depth."""
    for key, value in table.items() if isinstance(table, dict) else ():
        yield plain_key(key)
        yield from _keys_in(value)


def _encoding_of(raw: bytes) -> str:
    unmarked = "utf-16-le" if raw[1:2] == b"\0" else "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"
    return next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), unmarked)


def _typing_hint(text: str, error: str) -> str:
    if re.match("Cannot overwrite|Cannot declare", error):
        return f" A key or a table is given twice. Start each peer or rule with [[peers]] or [[rules]]. {_GENERAL}"
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return ' The file has curly quotes; use straight ones (").'
    if "```" in text:
        return " Remove the lines of backticks."
    if "\u00a0" in text:
        return " The file has non-breaking spaces; use ordinary ones."
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    if hint := next((hint for pattern, hint in _LINE_HINTS.items() if re.match(pattern, line)), None):
        return f" {hint}"
    return " Text goes in quotes, and text with a backslash in single quotes."
