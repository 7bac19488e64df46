"""Searches for QIDO-RS and C-FIND: what the catalog holds, and any other attribute from the instances' own headers."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from pydicom.datadict import keyword_dict

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import instance_contents
from slicevault.catalog import instances, requests
from slicevault.catalog import search as catalog_search
from slicevault.catalog.attributes import Level
from slicevault.catalog.instances import Instance
from slicevault.catalog.search import Query, Results
from slicevault.catalog.totals import Totals, totals
from slicevault.dicom.attributes.json_model import JsonDataSet, attribute, dataset_json, element_json, keyword_json

log = logging.getLogger(__name__)

PAGE_MATCHES = 2000
_REQUESTS = "RequestAttributesSequence"


def search(archive: Archive, query: Query) -> Results:
    with archive.catalog.read() as connection:
        return catalog_search.search(connection, query)


def all_matches(archive: Archive, query: Query) -> Iterator[dict[str, str]]:
    """However many there are. No transaction stays open while the caller takes its time over them."""
    page = search(archive, replace(query, limit=PAGE_MATCHES))
    yield from page.matches
    while page.more:
        page = search(archive, replace(query, limit=PAGE_MATCHES, after=page.last))
        yield from page.matches


def stats(archive: Archive) -> Totals:
    with archive.catalog.read() as connection:
        return totals(connection)


def match_json(match: Mapping[str, str]) -> JsonDataSet:
    """One of a search's matches in the DICOM JSON model."""
    values: dict[str, Any] = {keyword: text for keyword, text in match.items() if keyword not in requests.KEYS}
    if items := _requests_of(match):
        values[_REQUESTS] = items
    return keyword_json(values)


def with_fitting_items(values: JsonDataSet, match: Mapping[str, str], query: Query) -> JsonDataSet:
    """PS3.4 C.2.2.2.6: of a sequence that was matched, only the items that fit are returned."""
    key = f"{keyword_dict[_REQUESTS]:08X}"
    if key not in values or not query.item_keys:
        return values

    def identifiers(item: JsonDataSet) -> list[Any]:
        tags = (f"{keyword_dict[keyword.rpartition('.')[2]]:08X}" for keyword in requests.KEYS)
        return [item.get(tag, {}).get("Value", [])[:1] for tag in tags]

    fitting = [keyword_json(item) for item in _requests_of(match)]
    wanted = list(map(identifiers, fitting))
    whole = [item for item in values[key].get("Value", ()) if identifiers(item) in wanted]
    return values | {key: attribute("SQ", whole or fitting)}


def _requests_of(match: Mapping[str, str]) -> list[dict[str, str]]:
    names = [keyword.rpartition(".")[2] for keyword in requests.KEYS]
    items = zip_longest(*(match.get(keyword, "").split("\\") for keyword in requests.KEYS))
    return [{name: text for name, text in zip(names, item, strict=True) if text} for item in items if any(item)]


def header_json(archive: Archive, match: Mapping[str, str], tags: Collection[int] | None) -> JsonDataSet:
    """Attributes that the catalog does not hold, from one instance under the match. No pixel is decoded.

    `tags=None` gives all. A damaged instance gives none, so that it hides no other match.
    """
    if tags is not None and not tags:
        return {}
    with archive.catalog.read() as connection:
        instance = instances.first_of(connection, match)
    if instance:
        try:
            dataset = instance_contents.checked_header(archive, instance).dataset
        except DamageError as error:
            log.error("%s", error)
        else:
            if tags is None:
                return dataset_json(dataset)
            return {f"{tag:08X}": element_json(dataset, dataset[tag]) for tag in sorted(tags) if tag in dataset}
    return {}


def images_in_order(archive: Archive, found: Sequence[Instance]) -> list[Instance]:
    """Those of one study's instances that have Rows, by series number and then instance number."""
    by_uid = {instance.sop_instance_uid: instance for instance in found}
    keys = {"StudyInstanceUID": found[0].study_instance_uid}
    if len({instance.series_instance_uid for instance in found}) == 1:
        keys["SeriesInstanceUID"] = found[0].series_instance_uid
    unsorted = all_matches(archive, Query(Level.IMAGE, keys))
    matches = sorted(unsorted, key=lambda match: float(match["SeriesNumber"] or "inf"))
    return [by_uid[match["SOPInstanceUID"]] for match in matches if match["Rows"] and match["SOPInstanceUID"] in by_uid]
