"""Archives to migrate from, with the habits of real ones. They listen on loopback alone."""

import fnmatch
from collections import Counter
from dataclasses import dataclass

from pydicom.dataset import Dataset
from pynetdicom import AllStoragePresentationContexts, build_context, evt

from tests.dimse.clients import FIND, GET, MOVE, entity

UNIQUE = {"STUDY": "StudyInstanceUID", "SERIES": "SeriesInstanceUID", "IMAGE": "SOPInstanceUID"}
COUNTS = {"STUDY": "NumberOfStudyRelatedInstances", "SERIES": "NumberOfSeriesRelatedInstances"}


@dataclass
class Habits:
    limit: int | None = None  # of matches in an answer
    says_so: bool = False  # when it cuts one
    refuses: bool = False  # a query with too many matches, and gives none
    uid_wildcards: bool = False
    ignores_case: bool = False
    empty_matches_all: bool = False
    ignored: tuple = ()  # keys
    counts: bool = True

    def fits(self, keyword, value, wanted):
        if not wanted or keyword in self.ignored or (self.empty_matches_all and not value):
            return True
        if keyword in ("StudyDate", "StudyTime"):
            first, dash, last = wanted.partition("-")
            return bool(value) and first <= value <= (last if dash else first)
        if keyword.endswith("UID") and not (self.uid_wildcards and "*" in wanted):
            return value in wanted.split("\\")
        fold = str.upper if self.ignores_case else str
        return fnmatch.fnmatchcase(fold(value), fold(wanted).replace("[", "[[]"))

    def answer(self, matches):
        """The matches that it gives, and whether it admits that there are more."""
        if self.limit is None or len(matches) <= self.limit:
            return matches, False
        return ([], True) if self.refuses else (matches[: self.limit], self.says_so)


def text_of(dataset, keyword):
    value = dataset.get(keyword)
    return "" if value is None else value if isinstance(value, str) else "\\".join(value)


class OldPacs:
    """pynetdicom as a query and retrieve provider. `sent` counts each instance that it has set out to send."""

    def __init__(self, datasets=(), port=0, **habits):
        self.datasets, self.habits, self.sent, self.asked_for = list(datasets), Habits(**habits), Counter(), []
        self.destination, self.before_sending = None, lambda event, dataset: None
        self.withheld, self.port = set(), port
        self.start()

    def start(self):
        contexts = [build_context(name) for name in (FIND, MOVE, GET)]
        for each in AllStoragePresentationContexts:
            contexts.append(build_context(each.abstract_syntax))
            contexts[-1].scu_role, contexts[-1].scp_role = False, True
        handlers = [(evt.EVT_C_FIND, self._find), (evt.EVT_C_MOVE, self._move), (evt.EVT_C_GET, self._give)]
        self._entity = entity("OLD")
        self._entity.maximum_associations = 50
        self._server = self._entity.start_server(("127.0.0.1", self.port), False, None, handlers, contexts=contexts)
        self.port = self._server.server_address[1]

    def close(self):
        if self._server in self._entity._servers:  # First, so that nobody can call again meanwhile.
            open_ = self._server.active_associations
            self._server.shutdown()
            for association in open_:
                association.abort(block=False)

    def open_associations(self):
        return sum(each.is_established for each in self._server.active_associations)

    def _matching(self, identifier):
        keywords = [each.keyword for each in identifier if each.keyword not in ("QueryRetrieveLevel", *COUNTS.values())]
        wanted = {keyword: text_of(identifier, keyword) for keyword in keywords}
        return [d for d in self.datasets if all(self.habits.fits(k, text_of(d, k), v) for k, v in wanted.items())]

    def _find(self, event):
        level, groups = event.identifier.QueryRetrieveLevel, {}
        for dataset in self._matching(event.identifier):
            groups.setdefault(dataset.get(UNIQUE[level]), []).append(dataset)
        given, is_cut = self.habits.answer(list(groups.values()))
        for group in given:
            match = Dataset()
            for keyword in (each.keyword for each in event.identifier):
                count = len(group) if keyword == COUNTS.get(level) and self.habits.counts else None
                setattr(match, keyword, group[0].get(keyword, count))
            yield 0xFF00, match
        if is_cut:
            yield 0xA700, None

    def _move(self, event):
        if self.destination is None:
            yield None, None
            return
        kinds = {(each.SOPClassUID, each.file_meta.TransferSyntaxUID) for each in self.datasets}
        yield "127.0.0.1", self.destination, {"contexts": [build_context(*each) for each in kinds]}
        yield from self._give(event)

    def _give(self, event):
        self.asked_for.append(event.identifier.StudyInstanceUID)
        found = self._matching(event.identifier)
        yield len(found)
        for dataset in found:
            self.before_sending(event, dataset)
            if not event.assoc.is_established:
                return
            self.sent[dataset.SOPInstanceUID] += 1
            yield 0xFF00, Dataset() if dataset.SOPInstanceUID in self.withheld else dataset
