"""Decides which files share a pack, with no catalog. `pack` and `estimate` share it."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import BinaryIO

from slicevault.archive.packing.file_facts import FileFacts, SourceFile, read_facts
from slicevault.archive.packing.related_series import cut_along_axis, families_in
from slicevault.archive.packing.slice_order import Image, in_slice_order, read_image
from slicevault.archive.set_key import SetKey, set_key
from slicevault.catalog.sets import MOST_BYTES, MOST_INSTANCES
from slicevault.dicom.attributes.uids import referenced_uids, sop_uids
from slicevault.dicom.file.header import Header
from slicevault.settings import Rule
from slicevault.storage.pack.format import Member

Group = list[tuple[SourceFile, int]]  # a pack's files, with their sizes
_Sets = dict[SetKey, dict[Image, tuple[SourceFile, int]]]


class Grouping:
    def __init__(self) -> None:
        self._alike: _Sets = defaultdict(dict)
        self._referenced: set[str] = set()

    def add(self, header: Header, name: str, sha256: str, reopen: Callable[[], BinaryIO]) -> None:
        uid = sop_uids(header)[1]
        self._referenced |= referenced_uids(header.dataset) - {uid}
        member = Member(uid=uid.encode("ascii", "replace").decode(), name=name, sha256=sha256, pieces=())
        self._alike[set_key(header)][read_image(header, name, reopen)] = SourceFile(reopen, member), header.size

    def groups(self, rule: Rule) -> list[Group]:
        alike: _Sets = {key: {} for key in self._alike}
        for key, entries in self._alike.items():
            for image, (item, size) in entries.items():
                alike[key][image] = replace(item, referenced=item.member.uid in self._referenced), size
        groups = [[(each.item, each.size) for each in part] for part in _take_related(alike, rule)]
        for entries in alike.values():
            room = 0
            for item, size in (entries[image] for image in in_slice_order(entries)):
                if size > room or len(groups[-1]) >= MOST_INSTANCES:
                    groups.append([])
                    room = MOST_BYTES
                groups[-1].append((item, size))
                room -= size
        return groups


def _take_related(alike: _Sets, rule: Rule) -> Iterator[list[FileFacts]]:
    """Removes the sets that have related series, and yields their files, cut into packs along the patient's axis."""
    by_space: dict[object, list[SetKey]] = defaultdict(list)
    for key, entries in alike.items():
        if grid := next(iter(entries)).place.grid:
            by_space[key.modality, grid.space].append(key)
    for keys in (keys for keys in by_space.values() if len(keys) > 1):
        items = [(key, item) for key in keys for item, _ in alike[key].values()]
        owners = {read_facts(item, number, [rule]): key for number, (key, item) in enumerate(items)}
        for family in families_in(owners):
            related = {owners[image] for pairs, _ in family.guided for pair in pairs.items() for image in pair}
            if len(related := related & alike.keys()) > 1:
                yield from cut_along_axis([each for each, key in owners.items() if key in related])
                for key in related:
                    del alike[key]
