"""C-FIND (PS3.4 C.4.1)."""

from collections.abc import Iterator

from pydicom.datadict import keyword_dict, keyword_for_tag

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import search
from slicevault.catalog.attributes import COLUMNS, Level
from slicevault.catalog.matching import QueryError, is_universal
from slicevault.catalog.search import COMPUTED, Query
from slicevault.dicom.attributes.json_model import JsonDataSet, attribute, keyword_json
from slicevault.dicom.file.dataset import SPECIFIC_CHARACTER_SET, DataSet
from slicevault.dicom.network.association import Message
from slicevault.dimse.caller import Caller
from slicevault.dimse.identifiers import UNIQUE_KEYS, level_of, read_identifier
from slicevault.dimse.replies import encode_reply
from slicevault.dimse.status import Status, StatusError

_NOT_MATCHED = {"QueryRetrieveLevel", "RetrieveAETitle", "InstanceAvailability", "TimezoneOffsetFromUTC"}
_CATALOGUED = {keyword_dict[key] for level in Level for key in (*COLUMNS[level], *COMPUTED[level]) if "." not in key}
_CATALOGUED.add(keyword_dict["SOPClassesInStudy"])
_PATIENT_GROUP = 0x0010


def find(caller: Caller, request: Message) -> None:
    association, settings = caller.association, caller.archive.settings
    identifier = read_identifier(association, request, Status.INVALID_IDENTIFIER, settings.default_character_set)
    options = caller.options.get(request.context.abstract_syntax, b"")  # PS3.4 table C.5-1
    query = Query(
        level_of(identifier),
        dict(_matching_keys(identifier)),
        combines_date_and_time=options[1:2] == b"\1",
        fuzzy=options[2:3] == b"\1",
        wanted=set(map(keyword_for_tag, identifier)),
    )
    pending = Status.PENDING_WITH_IGNORED_KEYS if query.unsupported else Status.PENDING
    replies, character_set = _Replies(caller.archive, identifier, query), identifier.texts(SPECIFIC_CHARACTER_SET)
    final, count, only_study = Status.SUCCESS, 0, ""
    try:
        for match in search.all_matches(caller.archive, query):
            if caller.has_cancelled():
                final = Status.CANCELLED
                break
            study = match.get("StudyInstanceUID", "")
            count, only_study = count + 1, study if not count or study == only_study else ""
            reply = encode_reply(replies.to(match), request.context.transfer_syntax, character_set)
            association.respond(request, pending, reply)
    except QueryError as error:
        raise StatusError(Status.INVALID_IDENTIFIER, error) from None
    finally:
        caller.done["query", only_study] += count
    association.respond(request, final)


def _keys(identifier: DataSet) -> list[int]:
    """Without group lengths, or private elements, whose tags mean something else in each object."""
    return [tag for tag in identifier if tag & 0xFFFF and not tag & 0x10000 and tag > SPECIFIC_CHARACTER_SET]


def _matching_keys(identifier: DataSet, prefix: str = "") -> Iterator[tuple[str, str]]:
    for tag in _keys(identifier):
        keyword = keyword_for_tag(tag) or f"{tag:08X}"
        if items := identifier.sequence(tag):
            if any(not is_universal(value) for item in items[1:] for _, value in _matching_keys(item)):
                raise StatusError(Status.INVALID_IDENTIFIER, f"{keyword} may have only one item in a query.")
            yield from _matching_keys(items[0], f"{prefix}{keyword}.")
        elif keyword not in _NOT_MATCHED and (value := identifier.text(tag)):
            yield prefix + keyword, value


class _Replies:
    """Gives each match the keys that were asked for, empty where it has no value."""

    def __init__(self, archive: Archive, identifier: DataSet, query: Query) -> None:
        self._archive, self._identifier, self._query = archive, identifier, query
        title, level = archive.settings.ae_title, query.level
        self._always = keyword_json({"QueryRetrieveLevel": level.name, "RetrieveAETitle": title})
        self._fixed = self._always | keyword_json({"InstanceAvailability": "ONLINE"})
        self._from_header = [
            tag
            for tag in _keys(identifier)
            if tag not in _CATALOGUED
            and f"{tag:08X}" not in self._fixed
            and (level > Level.PATIENT or tag >> 16 == _PATIENT_GROUP)
        ]

    def to(self, match: dict[str, str]) -> JsonDataSet:
        unique = UNIQUE_KEYS[self._query.level]
        values = search.match_json(match) | self._fixed
        if match[unique]:  # A patient with no ID has no instance that is surely theirs.
            values |= search.header_json(self._archive, match, self._from_header)
        values = search.with_fitting_items(values, match, self._query)
        return _chosen(values, self._identifier) | keyword_json({unique: match[unique]}) | self._always


def _chosen(values: JsonDataSet, identifier: DataSet) -> JsonDataSet:
    reply = {}
    for tag in _keys(identifier):
        key = f"{tag:08X}"
        reply[key] = values.get(key) or {"vr": identifier[tag].vr}
        asked = identifier.sequence(tag)
        if asked and asked[0] and reply[key]["vr"] == "SQ":  # C.2.2.2.6: an empty item asks for the whole of each.
            reply[key] = attribute("SQ", [_chosen(item, asked[0]) for item in reply[key].get("Value", ())])
    return reply
