"""Lists a source's studies, though it may cut an answer short and not say so.

A source has one limit, so an answer that is shorter than another of its answers is whole. Any other is divided: by
date, and then by the last characters of an identifier, which are spread evenly where the first are all alike. No query
asks for studies with no date, so the whole source is divided by identifier too.
"""

import datetime
import itertools
import re
import string
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from slicevault.archive.transfers.migrating import EARLIEST_DAY, LATEST_DAY
from slicevault.catalog.attributes import Level
from slicevault.transfers.migration.source import Answer, Match, Source

Keys = Mapping[str, str]

_ANY_TEXT = sorted(set(string.printable[:95]) - set("*?\\"))
_IDENTIFIERS = {  # with the characters that they may have, and an ending that none has
    "StudyInstanceUID": (sorted(string.digits + "."), ".9.8.7.6.5.4.3.2.1.0"),
    "PatientID": (_ANY_TEXT, "Q9Z8Q7Z6"),
    "AccessionNumber": (_ANY_TEXT, "Q9Z8Q7Z6"),
    "StudyID": (_ANY_TEXT, "Q9Z8Q7Z6"),
}
_WANTED = (*_IDENTIFIERS, "StudyDate", "StudyTime")
_LONGEST_ENDING = 64
_LAST_SECOND = 86399


@dataclass(frozen=True)
class Step:
    """What one query has shown."""

    dates: dict[str, str]  # by Study Instance UID; empty where a study has none
    longest_answer: int
    narrower: list[Keys] = field(default_factory=list)
    doubt: str | None = None  # why there may be studies that no narrower query will find
    was_cut: bool = False


def is_past_budget(queries: int, studies: int, longest_answer: int) -> bool:
    """A source whose wildcards narrow nothing would keep us asking for ever."""
    return queries > 10_000 + 3000 * studies // max(longest_answer, 1)


def take_step(source: Source, keys: Keys, longest_answer: int, has_limit: bool) -> Step:
    """`has_limit` says that the source is known to have more studies than it gives at once."""
    answer = source.ask(Level.STUDY, keys, _WANTED)
    # A source that has said so when it cut at this length would say so again.
    longest, narrower, doubt = max(longest_answer, len(answer.matches) + bool(answer.cut)), list[Keys](), None
    if _may_be_cut(answer, longest):
        narrower, is_covered = _Division(source, keys, answer, longest, has_limit).parts()
        if not is_covered:
            doubt = _doubt(keys, answer)
    dates = {each["StudyInstanceUID"]: day_in(each) for each in answer.matches if each["StudyInstanceUID"]}
    if any(not each["StudyInstanceUID"] for each in answer.matches):
        return Step(dates, longest, narrower, "The source lists a study with no UID, which cannot be fetched.", True)
    return Step(dates, longest, narrower, doubt, was_cut=bool(answer.cut))


def day_in(match: Match) -> str:
    digits = re.sub(r"[-./]", "", match["StudyDate"])
    return digits if _day_number(digits) else ""


def last_day_of(keys: Keys) -> str:
    return keys.get("StudyDate", "").rpartition("-")[2]


def _may_be_cut(answer: Answer, longest: int) -> bool:
    return bool(answer.cut) or len(answer.matches) >= max(longest, 2)


def _doubt(keys: Keys, answer: Answer) -> str:
    among = f"dated {keys['StudyDate']}" if "StudyDate" in keys else "with no date"
    like = f", like {answer.matches[0]['StudyInstanceUID']}" if answer.matches else ""
    cause = answer.cut or f"The source gives at most {len(answer.matches)} matches."
    return f"{cause} No narrower query works, so studies {among} may have been left out{like}."


class _Division:
    def __init__(self, source: Source, keys: Keys, answer: Answer, longest: int, has_limit: bool) -> None:
        self._source, self._keys, self._matches, self._longest = source, keys, answer.matches, longest
        self._is_surely_cut = has_limit or bool(answer.cut)

    def parts(self) -> tuple[list[Keys], bool]:
        """The narrower queries, and whether they cover this one."""
        if self._keys.keys() == {"StudyDate"} and (days := self._by_date()):
            return days, True
        dated: list[Keys] = [] if self._keys else [{"StudyDate": f"{EARLIEST_DAY}-{LATEST_DAY}"}]
        found, is_covered = self._by_identifier()
        if not is_covered and "StudyDate" in self._keys and (times := self._by_time()):
            return times, all(each["StudyTime"] for each in self._matches)
        return [*found, *dated], is_covered

    def _by_date(self) -> list[Keys]:
        first, _, last = self._keys["StudyDate"].partition("-")
        low, high, today = _day_number(first), _day_number(last or first), datetime.date.today().toordinal()
        seen = [_day_number(day_in(each)) for each in self._matches]
        spans = _spans(low, high, seen, min(high, today), _day_span)
        if spans and _may_be_cut(self._ask("StudyDate", LATEST_DAY), self._longest):  # It ignores dates.
            return []
        return [{"StudyDate": span} for span in spans]

    def _by_time(self) -> list[Keys]:
        first, _, last = self._keys.get("StudyTime", "").partition("-")
        low, high = (_second(first), _second(last)) if last else (0, _LAST_SECOND)
        seen = [_second(each["StudyTime"]) for each in self._matches]
        spans = _spans(low, high, seen, low, _time_span) if seen else []
        return [{**self._keys, "StudyTime": span} for span in spans]

    def _by_identifier(self) -> tuple[list[Keys], bool]:
        """A study whose identifier is empty matches no ending, so then the next identifier is used as well."""
        if "StudyTime" in self._keys:
            return [], False
        for keyword, pattern in self._keys.items():
            if pattern.startswith("*"):
                return self._longer_endings(keyword, pattern[1:]), len(pattern) <= _LONGEST_ENDING
        found, uncovered = list[Keys](), self._matches
        for keyword in (each for each in _IDENTIFIERS if each not in self._keys):
            if (not uncovered or any(each[keyword] for each in uncovered)) and self._matches_endings(keyword):
                found += self._longer_endings(keyword, "")
                if not (uncovered := [each for each in uncovered if not each[keyword]]):
                    return found, True
        return found, False

    def _longer_endings(self, keyword: str, ending: str) -> list[Keys]:
        values = {each[keyword] for each in self._matches}
        if len(ending) >= _LONGEST_ENDING or (values and not any(_ends_so(value, ending) for value in values)):
            return []  # The source ignores case, or has wildcards of its own, and another query has these studies.
        if ending and not values and self._is_cut_for_another(keyword, ending):
            return []
        if ending and len(values) == 1 and not self._is_surely_cut:  # This spares a small source a thousand queries.
            return [{**self._keys, keyword: values.pop()}]
        characters = sorted(
            {*_IDENTIFIERS[keyword][0], *"".join(values)} - set("*?\\") - ({" "} if not ending else set())
        )
        return [
            {**self._keys, keyword: each} for each in (*(f"*{c}{ending}" for c in characters), ending) if each.strip()
        ]

    def _is_cut_for_another(self, keyword: str, ending: str) -> bool:
        """Orthanc applies its limit to a rough search, without case, _ or %, and then finds that none of those fit."""
        if ending[0] in "_%":
            return bool(self._ask(keyword, f"*{'_%'.replace(ending[0], '')}{ending[1:]}").cut)
        return ending != ending.upper() and bool(self._ask(keyword, f"*{ending.upper()}").matches)

    def _matches_endings(self, keyword: str) -> bool:
        """Wildcards in a UID are not standard, and a source may also ignore a key."""
        known = next((each[keyword] for each in self._matches if each[keyword]), None)
        if known is None and keyword == "StudyInstanceUID":
            return False
        if known and not self._ask(keyword, f"*{known[1:] or known}").matches:
            return False
        return not _may_be_cut(self._ask(keyword, f"*{_IDENTIFIERS[keyword][1]}"), self._longest)

    def _ask(self, keyword: str, pattern: str) -> Answer:
        return self._source.ask(Level.STUDY, {**self._keys, keyword: pattern}, ("StudyInstanceUID",))


def _ends_so(value: str, ending: str) -> bool:
    return value.endswith(ending) or (ending == ending.upper() and value.upper().endswith(ending))


def _spans(low: int, high: int, seen: list[int], likely_end: int, spell: Callable[[int, int], str]) -> list[str]:
    """Divides a range around the values that were seen in it, and halves what follows. Empty if that cannot help."""
    inside = [each for each in seen if low <= each <= high]
    if low >= high or (seen and not inside):
        return []
    first, last = min(inside, default=low), max(inside, default=high)
    starts = {first, (first + max(last, likely_end)) // 2 + 1, *([first + 1] if first == last else [])}
    edges = [low, *sorted(each for each in starts if low < each <= high), high + 1]
    return [spell(start, end - 1) for start, end in itertools.pairwise(edges)]


def _day_number(text: str) -> int:
    try:
        return datetime.date.fromisoformat(text).toordinal() if re.fullmatch("[0-9]{8}", text) else 0
    except ValueError:
        return 0


def _day_span(first: int, last: int) -> str:
    return "-".join(datetime.date.fromordinal(day).isoformat().replace("-", "") for day in (first, last))


def _second(text: str) -> int:
    found = re.match(r"([0-9]{2}):?([0-9]{2})?:?([0-9]{2})?", text)
    return sum(int(found[at] or 0) * unit for at, unit in ((1, 3600), (2, 60), (3, 1))) if found else -1


def _time_span(first: int, last: int) -> str:
    return "-".join(f"{each // 3600:02}{each // 60 % 60:02}{each % 60:02}" for each in (first, last)) + ".999999"
