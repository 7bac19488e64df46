"""Reads safeguards.toml."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Safeguard:
    name: str
    test: str  # a file under tests/ without its suffix, two colons, and part of a test's name
    edits: list[list[str]]  # each a file, text that it has once, and what takes its place

    def switched_off(self):
        """Path -> the changed text."""
        changed = {}
        for file, old, new in self.edits:
            path = f"codecs/{file}.py" if file.startswith("slicecodecs/") else f"app/slicevault/{file}.py"
            text = changed.get(path) or (ROOT / path).read_text()
            assert text.count(old) == 1, f"{path} has {old!r} {text.count(old)} times"
            changed[path] = text.replace(old, new)
        return changed


_TABLES = tomllib.loads(Path(__file__).with_name("safeguards.toml").read_text())
SAFEGUARDS = [Safeguard(name, **table) for name, table in _TABLES.items()]
