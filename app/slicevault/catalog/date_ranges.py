"""Matching of dates and times (PS3.4 C.2.2.2.5) as SQL."""

import re
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, and_, or_

from slicevault.catalog.query_error import QueryError

_FORMS = {"DA": (r"[0-9]{8}", "YYYYMMDD"), "TM": (r"([0-9]{2}){1,2}|[0-9]{6}(\.[0-9]{1,6})?", "HHMMSS")}
# Only a start is held to these, and loosely: clients write "from 00000000", "from February 30" and "to 99999999".
_STARTS = {"DA": r"....(0.|1[0-2])([0-2].|3[01])", "TM": r"([01].|2[0-4])([0-5].(([0-5].|60).*)?)?"}
_ANY_DIGITS = "~"  # It sorts after whatever digits follow.


class Range(NamedTuple):
    """An end that is open is empty."""

    first: str
    last: str

    @property
    def runs_backwards(self) -> bool:
        return bool(self.last) and self.first > self.last + _ANY_DIGITS

    def holds(self, value: ColumnElement[Any]) -> ColumnElement[bool]:
        """What is empty or starts with a letter is in no range."""
        return and_(value >= (self.first or "0"), value <= (self.last or "9") + _ANY_DIGITS)


def in_range(keyword: str, vr: str, column: ColumnElement[Any], value: str) -> ColumnElement[bool]:
    wanted = _range_of(keyword, vr, value)
    if vr == "DA":
        if wanted.runs_backwards:
            raise QueryError(f"The range of {keyword} ends before it starts.")
        # A date that still has its separators can be read in two ways, and sorts by neither.
        return and_(wanted.holds(column), column.not_like("%/%"), column.not_like("%-%"))
    if not wanted.runs_backwards:
        return wanted.holds(column)
    return or_(Range(wanted.first, "").holds(column), Range("", wanted.last).holds(column))  # round midnight


def span_of(date_keyword: str, dates: str, time_keyword: str, times: str) -> Range | None:
    """From the first date and time to the last (C.2.2.2.5.4). None unless they are ranges of one form that make one."""
    if not all("-" in value and "\\" not in value for value in (dates, times)):
        return None
    days, hours = _range_of(date_keyword, "DA", dates), _range_of(time_keyword, "TM", times)
    if not any(days) or (bool(days.first), bool(days.last)) != (bool(hours.first), bool(hours.last)):
        return None
    span = Range(days.first + hours.first, days.last + hours.last)
    return None if span.runs_backwards else span


def _range_of(keyword: str, vr: str, value: str) -> Range:
    first, dash, last = (part.strip() for part in value.replace("." if vr == "DA" else ":", "").partition("-"))
    pattern, form = _FORMS[vr]
    if not (first or dash) or not all(re.fullmatch(pattern, part) for part in (first, last) if part):
        raise QueryError(f"{keyword} must be {form}, or a range such as {form}-{form}.")
    if first and not re.fullmatch(_STARTS[vr], first):
        raise QueryError(f"{keyword} has a {'date' if vr == 'DA' else 'time'} that does not exist. Write {form}.")
    return Range(first.rstrip("0").rstrip(".") if "." in first else first, last if dash else first)
