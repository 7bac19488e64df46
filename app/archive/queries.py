"""Searches for the doors: what the catalog holds, and any other attribute from the instances' own headers."""

from collections.abc import Collection, Mapping
from typing import Any

from app.archive import retrieval
from app.archive.archive import Archive
from app.catalog import search as catalog_search
from app.catalog.search import Query, Results
from app.catalog.totals import Totals, totals
from app.dicom.json_model import JsonDataSet, element_json, keyword_json

_UNIQUE_KEYS = ("PatientID", "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")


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


def header_json(archive: Archive, match: Mapping[str, str], tags: Collection[int]) -> JsonDataSet:
    """Attributes that the catalog does not hold, from one instance under the match. No pixel is decoded."""
    keys = {keyword: match[keyword] for keyword in _UNIQUE_KEYS[1:] if keyword in match}
    found = retrieval.find(archive, keys or {"PatientID": match["PatientID"]}, limit=1) if tags else []
    if not found:
        return {}
    dataset = retrieval.header_of(archive, found[0]).dataset
    return {f"{tag:08X}": element_json(dataset, dataset[tag]) for tag in tags if tag in dataset}
