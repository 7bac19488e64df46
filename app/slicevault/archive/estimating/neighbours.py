"""Finds the files that would be packed with a given one: its series, and those that may be related to it."""

import bisect
import contextlib
import itertools
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from slicevault.archive.estimating.survey import Survey, Surveyed, header_of_image, open_content
from slicevault.archive.set_key import SetKey, set_key
from slicevault.catalog.orthanc_index import series_of_study
from slicevault.dicom.file.header import Header
from slicevault.dicom.file.parser import LimitError

_MOST_NAMES, _MOST_FILES, _MOST_FOLDERS = 20_000, 3000, 60
_MOST_STRANGERS = 200  # in a row, after which a folder is taken to hold no more of the study
_STACKED, _LEAST_STACK = ("CT", "MR", "PT"), 4


class Neighbours:
    """Iterating gives each file with its header, the given one first."""

    def __init__(self, root: Path, file: Surveyed, survey: Survey, until: float) -> None:
        self._root, self._file, self._until, self._has_all = root, file, until, survey.has_all
        self._known = [each.file.path for each in survey.files if self._may_join(each.file.key)]
        self._seen: set[Path] = set()
        self.is_partial = False  # Much of its series may have been missed, which makes the rest pack worse.

    def __iter__(self) -> Iterator[tuple[Path, Header]]:
        file = self._file
        yield from self._among([file.path])
        series = [self._known] if self._has_all else series_of_study(self._root, file.key.study_instance_uid)
        own, *others = sorted(series, key=lambda paths: file.path not in paths) or [_nearest_first(file.path)]
        count = 1
        for found in self._among(own):
            count += 1
            yield found
        is_lonely = not series and count < _LEAST_STACK and file.key.modality in _STACKED
        self.is_partial = is_lonely or self._is_spent()
        for paths in others if series else self._other_folders():
            if self._is_spent():
                return
            if first := next(self._among(itertools.islice(rest := iter(paths), 2)), None):
                yield first
                yield from self._among(rest)

    def _may_join(self, key: SetKey) -> bool:
        return key._replace(series_instance_uid="") == self._file.key._replace(series_instance_uid="")

    def _is_spent(self) -> bool:
        return len(self._seen) >= _MOST_FILES or time.monotonic() > self._until

    def _among(self, paths: Iterable[Path]) -> Iterator[tuple[Path, Header]]:
        strangers = 0
        for path in (each for each in paths if each not in self._seen):
            if strangers >= _MOST_STRANGERS or (self._seen and self._is_spent()):
                return
            self._seen.add(path)
            if (header := _header_at(path)) and self._may_join(set_key(header)):
                strangers = 0
                yield path, header
            else:
                strangers += 1

    def _other_folders(self) -> Iterator[list[Path]]:
        """Those where the survey met the study, and those beside its own: a study often has one for each series."""
        own = self._file.path.parent
        known = {path.parent: path for path in self._known if path.parent != own}
        yield from map(_nearest_first, itertools.islice(known.values(), _MOST_FOLDERS))
        for folder in _nearest_first(own)[:_MOST_FOLDERS] if own != self._root else ():
            if folder != own and folder not in known:
                yield [folder / name for name in _names_in(folder)]


def _header_at(path: Path) -> Header | None:
    with contextlib.suppress(OSError, LimitError):
        if path.is_file():
            with open_content(path) as file:
                return header_of_image(file)
    return None


def _names_in(folder: Path) -> list[str]:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        return sorted(entry.name for entry in itertools.islice(entries, _MOST_NAMES))
    return []


def _nearest_first(path: Path) -> list[Path]:
    """What shares its folder. Names that follow each other usually belong to one series."""
    names = _names_in(path.parent)
    own = bisect.bisect_left(names, path.name)
    nearest = sorted(range(len(names)), key=lambda number: abs(number - own))[:_MOST_FILES]
    return [path.with_name(names[number]) for number in nearest]
