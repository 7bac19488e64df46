"""The instances of sets as files to pack, and the other sets of a study that are worth packing with one."""

import contextlib
import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.packing.file_facts import FileFacts, SourceFile, read_facts
from slicevault.archive.packing.related_series import can_be_related, families_in
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import Connection, SetState, instances, sets
from slicevault.catalog.instances import Instance
from slicevault.catalog.sets import SetRow
from slicevault.dicom.file.header import NotDicomError
from slicevault.dicom.file.parser import LimitError
from slicevault.settings import Rule
from slicevault.storage.objects import milliseconds
from slicevault.storage.pack.format import Member, Source

_LEAST_GAIN = 0.02  # of all that would be packed again. One latecomer is not worth that work.
_USUAL_RATIO = 3  # for a set that is not packed yet


@dataclass(frozen=True)
class SetFiles:
    row: SetRow
    items: dict[Instance, SourceFile]


def files_of(archive: Archive, connection: Connection, row: SetRow, may_change: bool) -> SetFiles:
    members, referenced = instances.in_sets(connection, [row.id]), instances.referenced_in_sets(connection, [row.id])
    return SetFiles(
        row, {each: _item(archive, each, each.sop_instance_uid in referenced, may_change) for each in members}
    )


def related_sets(archive: Archive, own: SetFiles, rules: Sequence[Rule], with_unpacked: bool) -> list[SetFiles]:
    """Those with series that this set's can be coded from, or the other way round."""
    with archive.catalog.read() as connection:
        rows = sets.neighbours_in_study(connection, own.row, next(iter(own.items)).study_instance_uid)
        rows = [row for row in rows if with_unpacked or row.state == SetState.PACKED]
        others = [files_of(archive, connection, row, may_change=row.state != SetState.PACKED) for row in rows]
    if not others or not (grids := [each.place.grid for each in _facts_of(own, rules, few=True) if each.place.grid]):
        return []
    owners = dict.fromkeys(_facts_of(own, rules), own)
    ours = frozenset(owners)
    for other in others:
        theirs = [each.place.grid for each in _facts_of(other, rules, few=True) if each.place.grid]
        if any(one.is_parallel_to(another) for one in grids for another in theirs):
            owners |= dict.fromkeys(_facts_of(other, rules), other)
    if len(owners) == len(ours):
        return []

    partners: dict[int, SetFiles] = {}
    with contextlib.suppress(DamageError):  # A partner's damage must not keep this set from being packed.
        for pairs, saved_bytes in (guided for family in families_in(owners, ours) for guided in family.guided):
            apart = [pair for pair in pairs.items() if owners[pair[0]] is not owners[pair[1]]]
            holders = {owners[each].row.id: owners[each] for pair in apart for each in pair}
            if saved_bytes * len(apart) / len(pairs) > _LEAST_GAIN * _stored_bytes(holders.values()):
                partners |= holders
    return [each for each in partners.values() if each is not own] if own.row.id in partners else []


def _stored_bytes(files: Collection[SetFiles]) -> float:
    return sum(each.row.stored_bytes / (1 if each.row.pack_key else _USUAL_RATIO) for each in files)


def _facts_of(files: SetFiles, rules: Sequence[Rule], few: bool = False) -> list[FileFacts]:
    """Of those that could be related. None if any cannot be read."""
    items = list(files.items.values())
    try:
        found = [
            read_facts(item, 0, rules) for item in (items[len(items) // 6 :: len(items) // 3 + 1] if few else items)
        ]
    except (DamageError, NotDicomError, LimitError):
        return []
    return list(filter(can_be_related, found))


def _item(archive: Archive, instance: Instance, referenced: bool, may_change: bool) -> SourceFile:
    source, number = None, instance.member
    if instance.source_uid and instance.source_dataset_sha256:
        source = Source(uid=instance.source_uid, dataset_sha256=instance.source_dataset_sha256.hex())
    member = Member(
        uid=instance.sop_instance_uid,
        received=milliseconds(instance.received_at),
        token=instance.token,
        source=source,
        sha256=instance.sha256.hex(),
        pieces=(),
    )
    return SourceFile(
        open=functools.partial(read_instance.open_instance, archive, instance, "member"),
        member=member,
        referenced=referenced,
        may_change=may_change,
        default_character_set=archive.settings.default_character_set,
        packed_in=None if number is None else lambda: (archive.pack(instance.object_key), number),
    )
