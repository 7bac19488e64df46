"""Whether two files whose bytes differ are the same instance."""

import io
from collections import defaultdict
from dataclasses import replace
from typing import BinaryIO

from pydicom.datadict import keyword_dict

from slicevault.archive.handle import Archive
from slicevault.catalog import decisions, instances
from slicevault.catalog.decisions import Correction
from slicevault.dicom.attributes.uids import sop_uids
from slicevault.dicom.comparison.differences import differences
from slicevault.dicom.comparison.side import Side
from slicevault.dicom.conversion.correct import in_utf_8, without_our_records
from slicevault.dicom.conversion.unmark_lossy import source_file
from slicevault.dicom.file.dataset import SPECIFIC_CHARACTER_SET
from slicevault.dicom.file.header import NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError, MalformedError


def stands_for(archive: Archive, kept: BinaryIO, other: BinaryIO, source_dataset_sha256: bytes | None = None) -> bool:
    """Whether `other` says nothing that `kept` does not. The digest is given if `kept` is near-lossless.

    False where it cannot be told. Both files must have passed their checksums.
    """
    try:
        ours, theirs = (
            read_header(file, default_character_set=archive.settings.default_character_set) for file in (kept, other)
        )
        if ours.fault or theirs.fault:
            return False
        if source_dataset_sha256 and sop_uids(ours) != sop_uids(theirs):
            source = source_file(kept, ours, other, theirs, source_dataset_sha256)
            return source is not None and stands_for(archive, io.BytesIO(source), other)
        pair = Side.of(kept, ours), Side.of(other, theirs)
        return not any(differences(*pair)) or _differ_by_corrections(archive, sop_uids(theirs)[1], *pair)
    except (NotDicomError, MalformedError, LimitError):
        return False


def _differ_by_corrections(archive: Archive, uid: str, kept: Side, other: Side) -> bool:
    """As when a PACS sends back what we gave it, or has had the same correction."""
    known = _values_in_corrections(archive, uid)
    if not known or any(other.dataset.text(each) not in {kept.dataset.text(each), *known[each]} for each in known):
        return False
    datasets = [without_our_records(side.dataset) for side in (kept, other)]
    if len({each.text(SPECIFIC_CHARACTER_SET) for each in datasets}) > 1:
        datasets = list(map(in_utf_8, datasets))
    first, second = (replace(side, dataset=each) for side, each in zip((kept, other), datasets, strict=True))
    return not any(differences(first, second, ignored=[keyword_dict[keyword] for keyword in known]))


def _values_in_corrections(archive: Archive, uid: str) -> dict[str, set[str]]:
    """Keyword -> each value that a decision on the instance's study has given it or taken from it."""
    with archive.catalog.read() as connection:
        if (listed := instances.by_uid(connection, uid)) is None:
            return {}
        history = decisions.history_of(connection, listed.study_instance_uid)
    said = [values for each in history.all for values in (each.values, each.before)]
    known = defaultdict(set)
    for values in (*said, Correction.parse(listed.correction).values if listed.correction else {}):
        for keyword, value in values.items():
            known[keyword].add(value)
    return known
