"""The files that a DICOMDIR lists."""

import functools
from collections.abc import Iterator
from pathlib import Path

from slicevault.archive.tally import Tally
from slicevault.dicom.attributes.uids import MEDIA_DIRECTORY, sop_uids
from slicevault.dicom.file.header import Header, NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError


def read_directory(path: Path) -> Header | None:
    """None if it is anything else."""
    try:
        with path.open("rb") as file:
            header = read_header(file, walk_fragments=False)
    except (OSError, NotDicomError, LimitError):
        return None
    return header if sop_uids(header)[0] == MEDIA_DIRECTORY else None


def listed_files(path: Path, header: Header, tally: Tally) -> Iterator[Path]:
    """Each name is looked up in its folder's listing, so none leads outside."""
    if header.fault:
        tally.problems.append(f"{path}: {header.fault} Import its folder instead.")

    @functools.cache
    def listing(folder: Path) -> dict[str, Path]:
        children = sorted(folder.iterdir()) if folder.is_dir() else []
        return {_plain(each.name): each for each in children} | {each.name: each for each in children}

    for record in header.dataset.sequence("DirectoryRecordSequence"):
        if record.integer("RecordInUseFlag") == 0 or not any(parts := record.texts("ReferencedFileID")):
            continue
        found: Path | None = path.parent
        for part in "/".join(parts).split("/"):
            found = found and (listing(found).get(part) or listing(found).get(_plain(part)))
        if found and found.is_file():
            yield found
        else:
            tally.problems.append(f"{path} lists {'/'.join(parts)}, which is not there.")


def _plain(name: str) -> str:
    """A mounted CD may show a name in lower case, or with ISO 9660's dot and version."""
    return name.upper().removesuffix(";1").removesuffix(".")
