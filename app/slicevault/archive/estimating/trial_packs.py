"""Packs, in memory, the files around a drawn one, by the same code as the archive does."""

import hashlib
import io
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from slicevault.archive.estimating.excerpts import excerpt_of
from slicevault.archive.estimating.neighbours import Neighbours
from slicevault.archive.estimating.survey import Surveyed, jpeg_ls_size, open_content
from slicevault.archive.import_export.pack_groups import Grouping
from slicevault.archive.packing.build_pack import build_pack
from slicevault.archive.packing.file_facts import SourceFile, read_facts
from slicevault.archive.packing.rule_matching import DEFAULT_RULE
from slicevault.dicom.file.header import NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.storage.pack.format import PackError


@dataclass(frozen=True)
class Trial:
    file: Surveyed  # that was drawn
    paths: frozenset[Path]  # of the pack that it would be in
    ratio: float  # of the pack's size to its files' as JPEG-LS
    is_excerpt: bool
    is_partial: bool  # as in Neighbours


class _OutOfTimeError(Exception):
    pass


def try_packing(file: Surveyed, neighbours: Neighbours, until: float) -> Trial | None:
    """None if its files cannot be read now, or would take too long."""

    def opener_of(path: Path) -> Callable[[], BinaryIO]:
        def open_in_time() -> BinaryIO:
            if time.monotonic() > until:
                raise _OutOfTimeError
            return open_content(path)

        return open_in_time

    grouping, paths = Grouping(), dict[str, Path]()
    try:
        for number, (path, header) in enumerate(neighbours):
            paths[name := str(number)] = path
            grouping.add(header, name, _checksum_like(name), opener_of(path))
        groups = ([item for item, _ in group] for group in grouping.groups(DEFAULT_RULE))
        items = next((each for each in groups if any(paths[item.member.name] == file.path for item in each)), [])
        if not (excerpt := excerpt_of([read_facts(item, n, [DEFAULT_RULE]) for n, item in enumerate(items)])):
            return None
        as_jpeg_ls = sum(map(_jpeg_ls_size, excerpt))
        packed = build_pack(io.BytesIO(), excerpt, [DEFAULT_RULE]).size
    except (OSError, NotDicomError, LimitError, PackError, _OutOfTimeError):
        return None
    return Trial(
        file=file,
        paths=frozenset(paths[item.member.name] for item in items),
        ratio=packed / as_jpeg_ls,
        is_excerpt=excerpt != items,
        is_partial=neighbours.is_partial,
    )


def _checksum_like(name: str) -> str:
    """It takes the same room in the index as the file's own, which would mean reading all of the file."""
    return hashlib.sha256(name.encode()).hexdigest()


def _jpeg_ls_size(item: SourceFile) -> float:
    with item.open() as file:
        header = read_header(file, walk_fragments=False)
        return jpeg_ls_size(file, header) or header.size
