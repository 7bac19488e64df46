"""Attribute matching (PS3.4 C.2.2.2) as SQL."""

import re
from typing import Any

from sqlalchemy import ColumnElement, and_, false, or_, true

from slicevault.catalog.attributes import INTEGER_VRS, MOST_CHARACTERS, fold_name, name_words, stored_form
from slicevault.catalog.tables import studies

MOST_UIDS = 10_000
MOST_ALTERNATIVES = 100
_MOST_WORDS = 8  # of a fuzzy name: the five components, and some to spare

Condition = ColumnElement[bool]

_AMONG_GROUPS = ("{}=*", "*={}", "*={}=*")
_FORMS = {"DA": (r"[0-9]{8}", "YYYYMMDD"), "TM": (r"([0-9]{2}){1,2}|[0-9]{6}(\.[0-9]{1,6})?", "HHMMSS")}


class QueryError(ValueError):
    """The query is not valid. The message names the key, never its value."""


def is_universal(value: str) -> bool:
    return not value.strip("* ")


def match(keyword: str, vr: str, column: ColumnElement[Any], value: str, fuzzy: bool = False) -> Condition:
    """Several values, split by backslashes (or commas, for UIDs and codes), are alternatives."""
    if "\0" in value or not value.isprintable():
        value = value.replace("\0", "").encode(errors="replace").decode()
    values = [part.strip() for part in re.split(r"[\\,]" if vr in ("UI", "CS") else r"\\", value) if part.strip()]
    most = MOST_UIDS if vr == "UI" else MOST_ALTERNATIVES
    if len(values) > most or any(len(part) > MOST_CHARACTERS for part in values):
        raise QueryError(f"{keyword} is past the limit of {most} values of {MOST_CHARACTERS} characters.")
    if vr == "UI":
        return column.in_(values)
    return or_(false(), *(_match_one(keyword, vr, column, part, fuzzy) for part in values))


def _match_one(keyword: str, vr: str, column: ColumnElement[Any], value: str, fuzzy: bool) -> Condition:
    if vr in INTEGER_VRS:
        if (number := stored_form(vr, value)) is None:
            raise QueryError(f"{keyword} must be a whole number.")
        return column == number
    if vr in _FORMS:
        low, high = bounds(keyword, vr, value)
        return and_(column != "", column >= low, column <= high)
    if column is studies.c.patient_name:
        return _patient_name(value, fuzzy)
    if column is studies.c.referring_physician_name:
        return _referring_name(value, fuzzy)
    return _wildcard(column, value.upper() if vr == "CS" else value)


def bounds(keyword: str, vr: str, value: str) -> tuple[str, str]:
    """The least and greatest stored date or time that a value or a range takes in."""
    plain = value.replace("." if vr == "DA" else ":", "")
    low, dash, high = (part.strip() for part in plain.partition("-"))
    pattern, form = _FORMS[vr]
    if not all(re.fullmatch(pattern, part) for part in (low, high) if part):
        raise QueryError(f"{keyword} must be {form}, or a range such as {form}-{form}.")
    if vr == "TM" and "." in low:
        low = low.rstrip("0").rstrip(".")
    return low, (high if dash else plain) + "~"  # "~" sorts after any further digits.


def _patient_name(value: str, fuzzy: bool) -> Condition:
    groups = (studies.c.name_alphabetic, studies.c.name_ideographic, studies.c.name_phonetic)
    wanted = fold_name(value).split("=")
    if len(wanted) == 1:
        exact = or_(*(_name_group(column, wanted[0]) for column in groups))
    else:
        exact = and_(true(), *(_name_group(column, part) for column, part in zip(groups, wanted, strict=False) if part))
    words = name_words(value)[:_MOST_WORDS] if fuzzy else []
    return or_(exact, and_(*(_wildcard(studies.c.name_words, f"* {word}*") for word in words))) if words else exact


def _referring_name(value: str, fuzzy: bool) -> Condition:
    """The column holds all the component groups, with their accents."""
    column, wanted = studies.c.referring_folded, fold_name(value)
    exact = or_(_name_group(column, wanted), *(_wildcard(column, each.format(wanted)) for each in _AMONG_GROUPS))
    words = re.findall(r"[\w*?']+", wanted)[:_MOST_WORDS] if fuzzy else []
    return or_(exact, and_(*(_wildcard(column, f"*{word}*") for word in words))) if words else exact


def _name_group(column: ColumnElement[Any], pattern: str) -> Condition:
    """DOE^JANE^* also fits DOE^JANE, whose empty components are not stored."""
    shorter = re.sub(r"(\^\**)+$", "", pattern)
    return or_(*(_wildcard(column, each) for each in dict.fromkeys((pattern, shorter or pattern))))


def _wildcard(column: ColumnElement[Any], pattern: str) -> Condition:
    prefix = re.split(r"[*?]", pattern, maxsplit=1)[0]
    if prefix == pattern:
        return column == pattern
    like = column.like(re.sub(r"([%_/])", r"/\1", pattern).replace("*", "%").replace("?", "_"), escape="/")
    # The bounds let any database use an index.
    return and_(column >= prefix, column < prefix + "\U0010ffff", like) if prefix else like
