"""Attribute matching (PS3.4 C.2.2.2) as SQL."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, and_, false, func, or_, true, tuple_

from slicevault.catalog.attributes import INTEGER_VRS, MOST_CHARACTERS, stored_form
from slicevault.catalog.date_ranges import in_range
from slicevault.catalog.folding import fold_name, fold_text, name_letters, name_words
from slicevault.catalog.name_index import has_pieces
from slicevault.catalog.query_error import QueryError as QueryError
from slicevault.catalog.tables import PATIENT_NAME_PIECES, REFERRING_NAME_PIECES, series, studies

MOST_UIDS = 10_000
MOST_ALTERNATIVES = 100
_MOST_WORDS = 8  # of a fuzzy name: the five components, and some to spare
_MOST_SHARP_S = 2  # in the place of a ?, in one fuzzy pattern
_CASED_START = 3  # letters of an identifier that are looked up in either case

Condition = ColumnElement[bool]

_AMONG_GROUPS = ("{}=*", "*={}", "*={}=*")
_FOLDED = {
    "StudyDescription": studies.c.study_description_folded,
    "SeriesDescription": series.c.series_description_folded,
}


class _Name(NamedTuple):
    """The columns of a name. With only one for its groups, that holds them all."""

    groups: Sequence[ColumnElement[Any]]
    letters: ColumnElement[Any]
    words: ColumnElement[Any]
    pieces: ColumnElement[Any]
    word_pattern: str


_NAMES = {
    "PatientName": _Name(
        groups=(studies.c.name_alphabetic, studies.c.name_ideographic, studies.c.name_phonetic),
        letters=studies.c.name_letters,
        words=studies.c.name_words,
        pieces=PATIENT_NAME_PIECES,
        word_pattern="* {}*",
    ),
    "ReferringPhysicianName": _Name(
        groups=(studies.c.referring_folded,),
        letters=studies.c.referring_letters,
        words=studies.c.referring_words,
        pieces=REFERRING_NAME_PIECES,
        word_pattern="*{}*",
    ),
}


def is_universal(value: str) -> bool:
    return not value.strip("* ")


def match(keyword: str, vr: str, column: ColumnElement[Any], value: str, fuzzy: bool = False) -> Condition:
    """Several values, split by backslashes (or commas, for UIDs and codes), are alternatives."""
    if "\0" in value or not value.isprintable():
        value = value.replace("\0", "").encode(errors="replace").decode()
    values = _alternatives(vr, value)
    most = MOST_UIDS if vr == "UI" else MOST_ALTERNATIVES
    if len(values) > most or any(len(part) > MOST_CHARACTERS for part in values):
        raise QueryError(f"{keyword} is past the limit of {most} values of {MOST_CHARACTERS} characters.")
    if vr == "UI":
        return column.in_(values)
    fits = [_match_one(keyword, vr, column, part, fuzzy) for part in values]
    # A tuple of one is a pair of brackets. SQLite refuses a chain of over 1,000 ORs without any.
    return fits[0] if len(fits) == 1 else or_(false(), *(tuple_(each) for each in fits))


def check_meaning(keyword: str, vr: str, value: str) -> None:
    """For a query that found nothing. These values are matched to the letter, which is hardly what was meant."""
    if not _alternatives(vr, value):
        raise QueryError(f"{keyword} is a list with no value in it.")
    if vr == "UI" and re.search(r"[*?]", value):
        raise QueryError(f"{keyword} takes no wildcard. Give whole UIDs.")
    if value.strip() == '""':
        raise QueryError(f"{keyword} asks for empty value matching, which is not supported.")


def _alternatives(vr: str, value: str) -> list[str]:
    return [part.strip() for part in re.split(r"[\\,]" if vr in ("UI", "CS") else r"\\", value) if part.strip()]


def _match_one(keyword: str, vr: str, column: ColumnElement[Any], value: str, fuzzy: bool) -> Condition:
    if vr in INTEGER_VRS:
        if (number := stored_form(vr, value)) is None:
            raise QueryError(f"{keyword} must be a whole number.")
        return column == number
    if vr in ("DA", "TM"):
        return true() if value == "-" else in_range(keyword, vr, column, value)  # Some clients send two blank ends.
    if name := _NAMES.get(keyword):
        return or_(_exact_name(name, value), _fuzzy_name(name, value)) if fuzzy else _exact_name(name, value)
    if vr == "CS":
        return _wildcard(column, value.upper())
    if fuzzy and keyword in _FOLDED:
        return or_(_wildcard(column, value), _fuzzy_text(_FOLDED[keyword], fold_text(value)))
    # A whole identifier keeps its case even then, since another case may be another patient.
    return _in_any_case(column, value) if fuzzy and _prefix(value) != value else _wildcard(column, value)


def _exact_name(name: _Name, value: str) -> Condition:
    pattern = fold_name(value)
    fits = _in_groups(name, pattern)
    if "?" in pattern:
        # Folding makes two letters of some, such as ß, so the ? is held against the letters as they were.
        letters = (_among_groups(name.letters, group) for group in name_letters(value).split("=") if group)
        fits = or_(fits, and_(_in_groups(name, pattern.replace("?", "?*")), *letters))
    if _prefix(pattern) and len(name.groups) > 1:  # The groups' own indexes serve.
        return fits
    return and_(has_pieces(name.pieces, map(_without_empty_components, pattern.split("="))), fits)


def _in_groups(name: _Name, pattern: str) -> Condition:
    """One group may fit any of the name's. Several must each fit their own."""
    wanted = pattern.split("=")
    if len(name.groups) == 1:
        return and_(true(), *(_among_groups(name.groups[0], part) for part in wanted if part))
    if len(wanted) == 1:
        return or_(*(_name_group(column, pattern) for column in name.groups))
    return and_(true(), *(_name_group(column, part) for column, part in zip(name.groups, wanted, strict=False) if part))


def _among_groups(column: ColumnElement[Any], pattern: str) -> Condition:
    patterns = dict.fromkeys((pattern, _without_empty_components(pattern)))
    return or_(*(_wildcard(column, place.format(each)) for each in patterns for place in ("{}", *_AMONG_GROUPS)))


def _name_group(column: ColumnElement[Any], pattern: str) -> Condition:
    return or_(*(_wildcard(column, each) for each in dict.fromkeys((pattern, _without_empty_components(pattern)))))


def _without_empty_components(pattern: str) -> str:
    """DOE^JANE^* also fits DOE^JANE, whose empty components are not stored."""
    return re.sub(r"(\^\**)+$", "", pattern) or pattern


def _fuzzy_name(name: _Name, value: str) -> Condition:
    patterns = [name.word_pattern.format(word) for word in name_words(value)[:_MOST_WORDS]]
    if not patterns:
        return false()
    return and_(has_pieces(name.pieces, patterns), *(_fuzzy_text(name.words, pattern) for pattern in patterns))


def _fuzzy_text(column: ColumnElement[Any], pattern: str) -> Condition:
    """The column has ss for ß, which a ? may stand for."""
    first, *rest = pattern.split("?", _MOST_SHARP_S)
    choices = itertools.product(*(("?" + part, "ss" + part) for part in rest))
    return or_(*(_wildcard(column, first + "".join(choice)) for choice in choices))


def _in_any_case(column: ColumnElement[Any], pattern: str) -> Condition:
    """Of the letters A to Z, which are all that the databases' own `lower` changes."""
    starts, letters = [""], 0
    for character in _prefix(pattern):
        cases = {character.lower(), character.upper()} if character.isascii() else {character}
        if (letters := letters + len(cases) - 1) > _CASED_START:
            break
        starts = [start + case for start in starts for case in sorted(cases)]
    like = _like(func.lower(column), pattern.encode().lower().decode())
    return and_(or_(*(_starts_with(column, start) for start in starts)), like)


def _wildcard(column: ColumnElement[Any], pattern: str) -> Condition:
    prefix = _prefix(pattern)
    return column == pattern if prefix == pattern else and_(_starts_with(column, prefix), _like(column, pattern))


def _prefix(pattern: str) -> str:
    return re.split(r"[*?]", pattern, maxsplit=1)[0]


def _starts_with(column: ColumnElement[Any], prefix: str) -> Condition:
    """As bounds, which let any database use an index."""
    return and_(column >= prefix, column < prefix + "\U0010ffff") if prefix else true()


def _like(column: ColumnElement[Any], pattern: str) -> Condition:
    return column.like(re.sub(r"([%_/])", r"/\1", pattern).replace("*", "%").replace("?", "_"), escape="/")
