"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence


def heading(*names: str) -> bytes:
    return (",".join(names) + "\r\n").encode("utf-8-sig")  # Excel needs the mark to read UTF-8.


def lines(rows: Iterable[Sequence[object]]) -> bytes:
    """Everything is quoted, since in some countries a spreadsheet also splits at semicolons."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode()


def _as_text(value: object) -> object:
    """What a spreadsheet would run as a formula gets an apostrophe in front."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r", "\n")):
        return "'" + value
    return value
