"""How a command that handles many files reports its progress and its result."""

from collections.abc import Callable
from dataclasses import dataclass, field

Progress = Callable[[int, int], None]  # bytes done, bytes in all


@dataclass
class Tally:
    files: int = 0
    original_bytes: int = 0
    stored_bytes: int = 0
    not_dicom: int = 0
    duplicates: int = 0
    problems: list[str] = field(default_factory=list)  # Any of these makes the command fail, once it has done the rest.
    notes: list[str] = field(default_factory=list)
