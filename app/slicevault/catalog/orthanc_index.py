"""Asks an Orthanc's own SQLite index which of its files make up a study, since their names say nothing."""

import contextlib
import re
import sqlite3
from pathlib import Path

# Level 2 is a study, tag (0020,000D) its UID, and file type 1 a DICOM file.
_FILES_OF_STUDY = """
SELECT files.uuid, series.internalId FROM DicomIdentifiers AS tags
CROSS JOIN Resources AS study ON study.internalId = tags.id AND study.resourceType = 2
CROSS JOIN Resources AS series ON series.parentId = study.internalId
CROSS JOIN Resources AS instance ON instance.parentId = series.internalId
CROSS JOIN AttachedFiles AS files ON files.id = instance.internalId AND files.fileType = 1
WHERE tags.value = ? AND +tags.tagGroup = 32 AND +tags.tagElement = 13 LIMIT 100000
"""
_UUID = re.compile(r"[0-9a-f-]{36}")


def series_of_study(store: Path, study_instance_uid: str) -> list[list[Path]]:
    """The files of each series. Empty if the store has no index that knows the study."""
    if not (index := store.absolute() / "index").is_file():
        return []
    series: dict[int, list[Path]] = {}
    # Opened as immutable, it gets no lock and no journal, so nothing is written and a running Orthanc is not held up.
    with (
        contextlib.suppress(sqlite3.Error, UnicodeError),
        contextlib.closing(sqlite3.connect(f"{index.as_uri()}?immutable=1", uri=True)) as connection,
    ):
        for name, number in connection.execute(_FILES_OF_STUDY, [study_instance_uid]):
            if _UUID.fullmatch(str(name)):
                series.setdefault(number, []).append(store / name[:2] / name[2:4] / name)
    return list(series.values())
