"""Searches for QIDO-RS and C-FIND: what the catalog holds, and any other attribute from the instances' own headers."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import instance_contents
from slicevault.catalog import instances
from slicevault.catalog import search as catalog_search
from slicevault.catalog.attributes import Level
from slicevault.catalog.instances import Instance
from slicevault.catalog.search import Query, Results
from slicevault.catalog.totals import Totals, totals
from slicevault.dicom.attributes.json_model import JsonDataSet, dataset_json, element_json, keyword_json

log = logging.getLogger(__name__)


def search(archive: Archive, query: Query) -> Results:
    with archive.catalog.read() as connection:
        return catalog_search.search(connection, query)


def stats(archive: Archive) -> Totals:
    with archive.catalog.read() as connection:
        return totals(connection)


def match_json(match: Mapping[str, str]) -> JsonDataSet:
    """One of a search's matches in the DICOM JSON model."""
    values: dict[str, Any] = {}
    for keyword, text in match.items():
        sequence, _, inner = keyword.rpartition(".")
        if not sequence:
            values[keyword] = text
        elif text:
            values.setdefault(sequence, [{}])[0][inner] = text
    return keyword_json(values)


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
    matches: list[dict[str, str]] = []
    more = True
    while more:
        page = search(archive, Query(Level.IMAGE, keys, offset=len(matches)))
        matches, more = matches + page.matches, page.more
    matches.sort(key=lambda match: float(match["SeriesNumber"] or "inf"))
    return [by_uid[match["SOPInstanceUID"]] for match in matches if match["Rows"] and match["SOPInstanceUID"] in by_uid]
