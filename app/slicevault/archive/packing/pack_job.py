"""Packs a set: encode, store, verify from storage, switch the catalog over, and list what it replaces as garbage."""

import dataclasses
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from slicevault.archive.handle import Archive
from slicevault.archive.packing import older_sets
from slicevault.archive.packing.build_pack import BuiltPack, build_pack, verify_pack
from slicevault.archive.packing.file_facts import SourceFile, read_facts
from slicevault.archive.packing.related_series import cut_along_axis
from slicevault.archive.packing.rule_matching import DEFAULT_RULE
from slicevault.archive.packing.set_files import files_of, related_sets
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import Connection, garbage, instances, jobs, locks, packs, sets
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.jobs import Claim, LeaseLostError
from slicevault.catalog.sets import SetRow
from slicevault.settings import Rule
from slicevault.storage.objects import pack_key
from slicevault.storage.pack.format import VERSION

log = logging.getLogger(__name__)

_MOST_POOLED_INSTANCES = 8  # A series with more has enough of its own to share.
_KEPT_AFTER_CRASHES = "The worker stopped again and again on this set. Pack the set again to try once more."


class _NewPack(NamedTuple):
    key: str
    members: list[Instance]
    built: BuiltPack


def pack_set(archive: Archive, held: Claim, progress: Callable[[float], None]) -> list[str]:
    """Runs a job of any kind, and finishes it. Returns the keys of the packs that it has made and verified.

    Raises LeaseLostError if the job or its sets changed meanwhile.
    """
    may_change = held.kind in (jobs.PACK, jobs.AGE)  # Pixels are never given up as a side effect of upkeep.
    with archive.catalog.read() as connection:
        own = sets.get(connection, held.set_id)
        if own is None:
            raise LeaseLostError
        partners = sets.merge_partners(connection, own) if held.kind == jobs.MERGE else []
        old = [files_of(archive, connection, row, may_change) for row in (own, *partners)]
    if (held.kind == jobs.MERGE and not partners) or (held.kind == jobs.REPACK and own.pack_version == VERSION):
        return _finish_unchanged(archive, held)

    rules, related = _rules(archive.settings.rules, own.choice), []
    if held.kind in (jobs.PACK, jobs.REPACK) and held.attempts == 1:  # After a failure, a set is packed alone.
        related = related_sets(archive, old[0], rules, with_unpacked=may_change)
    rows, items = (
        [each.row for each in old + related],
        {key: item for each in old + related for key, item in each.items.items()},
    )
    for instance in items:
        if instance.member is None:
            read_instance.check(archive, instance)
    if held.was_lost and held.attempts > jobs.ATTEMPTS_BEFORE_FAILED:  # A frame may be what crashes a decoder.
        items = {key: dataclasses.replace(item, kept_reason=_KEPT_AFTER_CRASHES) for key, item in items.items()}

    parts, made = _parts_of(items, rules) if related else [list(items)], list[_NewPack]()
    for members in parts:
        progress((len(made) + 0.1) / len(parts))
        with archive.draft() as draft:
            new = _NewPack(pack_key(), members, build_pack(draft.file, [items[each] for each in members], rules))
            if held.kind == jobs.MERGE and new.built.size >= sum(row.stored_bytes for row in rows):
                return _finish_unchanged(archive, held)
            with archive.catalog.write(locks.UPKEEP) as connection:
                garbage.add(connection, Garbage(new.key, new.built.size, is_original=False, lease=held.lease))
            archive.store.put(new.key, draft)
        progress((len(made) + 0.7) / len(parts))
        verify_pack(archive.pack(new.key), new.built)
        made.append(new)
    with archive.catalog.write(locks.UPKEEP) as connection:
        for set_id, new in zip(_switch(connection, held, rows, made), made, strict=True):
            _plan_next(connection, set_id, new.built, archive.settings.quiet_seconds)
    log.info(
        "Set %d: %d instances, %d bytes, packed by %s into %d.",
        own.id,
        len(items),
        sum(instance.size for instance in items),
        made[0].built.codec,
        sum(new.built.size for new in made),
    )
    return [new.key for new in made]


def _finish_unchanged(archive: Archive, held: Claim) -> list[str]:
    with archive.catalog.write(locks.UPKEEP) as connection:
        jobs.finish(connection, held)
        sets.clear_error(connection, held.set_id)
    return []


def _rules(configured: Sequence[Rule], choice: dict[str, Any] | None) -> Sequence[Rule]:
    """The admin's choice of codec for a set overrides the rules' codecs, and nothing else of theirs."""
    return [rule.model_copy(update=choice) for rule in (*configured, DEFAULT_RULE)] if choice else configured


def _parts_of(items: dict[Instance, SourceFile], rules: Sequence[Rule]) -> list[list[Instance]]:
    members = list(items)
    files = [read_facts(item, number, rules) for number, item in enumerate(items.values())]
    return [[members[each.number] for each in part] for part in cut_along_axis(files)]


def _switch(connection: Connection, held: Claim, old: list[SetRow], made: list[_NewPack]) -> list[int]:
    """One transaction points every instance at its new pack, and lists what they were in as garbage.

    Returns each pack's set.
    """
    replaced = {each.facts.item.member.uid for new in made for each in new.built.members if each.derived}
    if replaced:  # Otherwise it touches only closed sets, which no arrival does.
        locks.hold_studies(connection, {each.study_instance_uid for new in made for each in new.members})
    jobs.finish(connection, held)
    if any(garbage.get(connection, new.key) is None for new in made):
        raise LeaseLostError  # A pack has been removed, or taken in, by a catalog that had lost track of this job.
    if replaced and replaced & instances.referenced_in_sets(connection, [row.id for row in old]):
        raise LeaseLostError  # A reference has just arrived, so those images have to stay lossless.
    if held.kind == jobs.REPACK:
        count = sum(row.pack_version is None for row in old)
        older_sets.count_done(
            connection, count, sum(row.stored_bytes for row in old), sum(new.built.size for new in made)
        )
    return packs.switch(
        connection, old, [packs.NewPack(new.key, _moved(new), _set_values(old[0], new)) for new in made]
    )


def _moved(new: _NewPack) -> dict[Instance, dict[str, Any]]:
    return {
        new.members[packed.facts.number]: {
            "member": number,
            "cluster": packed.cluster,
            "lossless_reason": packed.facts.lossless_reason,
            "kept_reason": packed.kept_reason,
            "sop_instance_uid": packed.member.uid,
            "size": packed.member.size,
            "sha256": bytes.fromhex(packed.member.sha256),
            "source_uid": packed.member.source and packed.member.source.uid,
            "source_dataset_sha256": packed.member.source and bytes.fromhex(packed.member.source.dataset_sha256),
        }
        for number, packed in enumerate(new.built.members)
    }


def _set_values(own: SetRow, new: _NewPack) -> dict[str, Any]:
    built = new.built
    small = own.pool_key or len(new.members) <= _MOST_POOLED_INSTANCES
    pooled = small and all(packed.facts.rule.pool and packed.facts.layout for packed in built.members)
    layouts = {packed.facts.set_layout for packed in built.members}  # Version 1 gave compressed images none.
    layout = layouts.pop() if len(layouts) == 1 else own.layout
    return {
        **sets.with_layout(own, layout),
        "pool_key": f"{own.modality} {layout}" if pooled else None,
        "pack_version": VERSION,
        "stored_bytes": built.size,
        "saved_by_guides": built.saved_by_guides,
        "codec": built.codec,
        "max_error": max(own.max_error, built.max_error),
        "trials": [dataclasses.asdict(trial) for trial in built.trials] or None,
    }


def _plan_next(connection: Connection, set_id: int, built: BuiltPack, quiet_seconds: float) -> None:
    if times := [packed.facts.lossy_at for packed in built.members if packed.facts.lossy_at]:
        jobs.add(connection, jobs.AGE, set_id, max(times))
    own = sets.get(connection, set_id)
    if own and sets.merge_partners(connection, own):
        jobs.add(connection, jobs.MERGE, set_id, time.time() + quiet_seconds)
