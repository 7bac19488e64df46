"""Lists a folder, or a random part of it, in bounded time and memory, and draws files by their size.

The draw is priority sampling (Duffield, Lund and Thorup, 2007): files are ranked by size ÷ a uniform random number,
and any start of that ranking is a fair sample. So whoever reads the files may stop when the time is up.
"""

import heapq
import os
import random
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

MOST_DRAWN = 5000
_MOST_NAMES = 20_000  # that are held of one folder's files, and of its folders
_LEAST_FILES = 16  # whose sizes are asked, however late it is
_BRANCHES = 6  # that share the time of a folder, when not all can be seen
_MOST_DEPTH = 64


class Drawn(NamedTuple):
    priority: float
    weight: float  # its size, and that of the unlisted files that it stands for
    path: str


@dataclass
class Listing:
    size: float = 0
    files: float = 0
    variance: float = 0  # of the size
    seen: int = 0  # files
    unreadable: int = 0  # files and folders
    is_whole: bool = True
    is_cut: bool = False  # A folder's entries were not even counted to the end, so the size is too low.
    drawn: list[Drawn] = field(default_factory=list)  # at last in order, and one more than MOST_DRAWN if there are more

    def add(self, other: "Listing", scale: float = 1) -> None:
        self.size += scale * other.size
        self.files += scale * other.files
        self.variance += scale * other.variance
        self.seen += other.seen
        self.unreadable += other.unreadable
        self.is_whole &= other.is_whole and scale == 1
        self.is_cut |= other.is_cut
        self.drawn += (Drawn(scale * each.priority, scale * each.weight, each.path) for each in other.drawn)
        if len(self.drawn) > 2 * MOST_DRAWN:
            self.trim()

    def trim(self) -> None:
        self.drawn = heapq.nlargest(MOST_DRAWN + 1, self.drawn)


def list_folder(
    folder: str, seconds: float, chance: random.Random, clock: Callable[[], float] = time.monotonic
) -> Listing:
    """It first tries to list everything, and then spends the rest of the time on random branches."""
    end = clock() + seconds
    listing = _Walk(chance, clock, end, branches=1).visit(folder, end - seconds / 2, ())
    if not listing.is_whole and not listing.is_cut:
        listing = _Walk(chance, clock, end + seconds / 2, _BRANCHES).visit(folder, end, ())
    listing.trim()
    return listing


class _Reservoir:
    """A fair choice among any number of names."""

    def __init__(self, chance: random.Random) -> None:
        self._chance, self._names, self.count = chance, list[str](), 0

    def add(self, name: str) -> None:
        self.count += 1
        if len(self._names) < _MOST_NAMES:
            self._names.append(name)
        elif (place := self._chance.randrange(self.count)) < _MOST_NAMES:
            self._names[place] = name

    def shuffled(self) -> list[str]:
        self._names.sort()  # Each disk lists in its own order, and a seed should give one draw.
        self._chance.shuffle(self._names)
        return self._names


@dataclass
class _Walk:
    chance: random.Random
    clock: Callable[[], float]
    end: float  # Counting a folder's entries may go on until then, since nothing can be scaled up without the count.
    branches: int

    def visit(self, folder: str, until: float, above: tuple[tuple[int, int], ...]) -> Listing:
        listing, files, folders = Listing(), _Reservoir(self.chance), _Reservoir(self.chance)
        try:
            status = os.stat(folder)  # noqa: PTH116 - Paths are slow, and there are millions.
            if (identity := (status.st_dev, status.st_ino)) in above or len(above) > _MOST_DEPTH:
                return listing
            with os.scandir(folder) as entries:
                for count, entry in enumerate(entries, 1):
                    (folders if _is_folder(entry) else files).add(entry.path)
                    if not count % 1000 and self.clock() > self.end:
                        listing.is_cut, listing.is_whole = True, False
                        break
        except OSError:
            listing.unreadable += 1

        def folder_in(path: str, left: int) -> Listing:
            now = self.clock()
            return self.visit(path, now + (until - now) / min(left, self.branches), (*above, identity))

        for names, look, least in ((files, self._file, _LEAST_FILES), (folders, folder_in, 1)):
            part, sizes = Listing(), list[float]()
            for path in names.shuffled():
                if len(sizes) >= least and self.clock() > until:
                    break
                part.add(found := look(path, names.count - len(sizes)))
                sizes.append(found.size)
            if sizes:
                listing.add(part, names.count / len(sizes))
                listing.variance += _variance_of_total(sizes, names.count)
        return listing

    def _file(self, path: str, _: int) -> Listing:
        try:
            size = os.stat(path).st_size  # noqa: PTH116
        except OSError:
            return Listing(unreadable=1)
        # Pipes and devices have no size, and so are never opened.
        drawn = [Drawn(size / (1 - self.chance.random()), size, path)] if size else []
        return Listing(size=size, files=1, seen=1, drawn=drawn)


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # Asking for its size fails too, and that counts it.
        return False


def _variance_of_total(sizes: Sequence[float], count: int) -> float:
    """That of a simple random sample. One size says nothing of the spread, which is then taken to be as large."""
    if len(sizes) == count:
        return 0
    spread = statistics.variance(sizes) if len(sizes) > 1 else sizes[0] ** 2
    return count * (count - len(sizes)) * spread / len(sizes)
