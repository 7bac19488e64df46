"""Packs a set: encode, store, verify from storage, switch the catalog over, and list what it replaces as garbage."""

import dataclasses
import functools
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from slicevault.archive.handle import Archive
from slicevault.archive.packing import older_sets
from slicevault.archive.packing.build_pack import BuiltPack, build_pack, verify_pack
from slicevault.archive.packing.file_facts import SourceFile
from slicevault.archive.packing.rule_matching import DEFAULT_RULE
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import Connection, garbage, instances, jobs, packs, sets
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.jobs import Claim, LeaseLostError
from slicevault.catalog.sets import SetRow
from slicevault.settings import Rule
from slicevault.storage.objects import milliseconds, pack_key
from slicevault.storage.pack.format import VERSION, Member, Source

log = logging.getLogger(__name__)

_MOST_POOLED_INSTANCES = 8  # A series with more has enough of its own to share.
_KEPT_AFTER_CRASHES = "The worker stopped again and again on this set. Pack the set again to try once more."


def pack_set(archive: Archive, held: Claim, progress: Callable[[float], None]) -> str | None:
    """Runs a job of any kind, and finishes it. Returns the key of the pack that it has verified, if it made one.

    Raises LeaseLostError if the job or its sets changed meanwhile.
    """
    with archive.catalog.read() as connection:
        own = sets.get(connection, held.set_id)
        if own is None:
            raise LeaseLostError
        old = [own, *(sets.merge_partners(connection, own) if held.kind == jobs.MERGE else ())]
        members = instances.in_sets(connection, [row.id for row in old])
        referenced = instances.referenced_in_sets(connection, [row.id for row in old])
    if (held.kind == jobs.MERGE and len(old) == 1) or (held.kind == jobs.REPACK and own.pack_version == VERSION):
        _finish_unchanged(archive, held)
        return None

    for instance in members:
        if instance.member is None:
            read_instance.check(archive, instance)
    progress(0.1)
    may_change = held.kind in (jobs.PACK, jobs.AGE)  # Pixels are never given up as a side effect of upkeep.
    items = [_item(archive, instance, instance.sop_instance_uid in referenced, may_change) for instance in members]
    if held.was_lost and held.attempts > jobs.ATTEMPTS_BEFORE_FAILED:  # A frame may be what crashes a decoder.
        items = [dataclasses.replace(item, kept_reason=_KEPT_AFTER_CRASHES) for item in items]
    key = pack_key()
    with archive.draft() as draft:
        built = build_pack(draft.file, items, _rules(archive.settings.rules, own.choice))
        if held.kind == jobs.MERGE and built.size >= sum(row.stored_bytes for row in old):
            _finish_unchanged(archive, held)
            return None
        with archive.catalog.write() as connection:
            garbage.add(connection, Garbage(key, built.size, is_original=False, lease=held.lease))
        archive.store.put(key, draft)
    progress(0.7)
    verify_pack(archive.pack(key), built)
    with archive.catalog.write() as connection:
        _switch(connection, held, old, members, key, built)
        _plan_next(connection, held.set_id, built, archive.settings.quiet_seconds)
    original = sum(instance.size for instance in members)
    log.info(
        "Set %d: %d instances, %d bytes, packed by %s into %d.",
        own.id,
        len(members),
        original,
        built.codec,
        built.size,
    )
    return key


def _finish_unchanged(archive: Archive, held: Claim) -> None:
    with archive.catalog.write() as connection:
        jobs.finish(connection, held)
        sets.clear_error(connection, held.set_id)


def _rules(configured: Sequence[Rule], choice: dict[str, Any] | None) -> Sequence[Rule]:
    """The admin's choice of codec for a set overrides the rules' codecs, and nothing else of theirs."""
    return [rule.model_copy(update=choice) for rule in (*configured, DEFAULT_RULE)] if choice else configured


def _item(archive: Archive, instance: Instance, referenced: bool, may_change: bool) -> SourceFile:
    source = None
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
        functools.partial(read_instance.open_instance, archive, instance, "member"), member, referenced, may_change
    )


def _switch(
    connection: Connection, held: Claim, old: list[SetRow], members: list[Instance], key: str, built: BuiltPack
) -> None:
    """One transaction points every instance at the new pack, and lists what they were in as garbage."""
    jobs.finish(connection, held)
    if garbage.get(connection, key) is None:
        raise LeaseLostError  # The pack has been removed, or taken in, by a catalog that had lost track of this job.
    replaced = {packed.facts.item.member.uid for packed in built.members if packed.derived}
    if replaced and replaced & instances.referenced_in_sets(connection, [row.id for row in old]):
        raise LeaseLostError  # A reference has just arrived, so those images have to stay lossless.
    moved = {
        members[packed.facts.number]: {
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
        for number, packed in enumerate(built.members)
    }
    own = old[0]
    small = own.pool_key or len(members) <= _MOST_POOLED_INSTANCES
    pooled = small and all(packed.facts.rule.pool and packed.facts.layout for packed in built.members)
    layouts = {packed.facts.set_layout for packed in built.members}  # Version 1 gave compressed images none.
    layout = layouts.pop() if len(layouts) == 1 else own.layout
    set_values = {
        **sets.with_layout(own, layout),
        "pool_key": f"{own.modality} {layout}" if pooled else None,
        "pack_version": VERSION,
        "stored_bytes": built.size,
        "codec": built.codec,
        "max_error": max(own.max_error, built.max_error),
        "trials": [dataclasses.asdict(trial) for trial in built.trials] or None,
    }
    packs.switch(connection, old, moved, key, set_values)
    if held.kind == jobs.REPACK:
        older_sets.count_done(connection, own.stored_bytes, built.size)


def _plan_next(connection: Connection, set_id: int, built: BuiltPack, quiet_seconds: float) -> None:
    if times := [packed.facts.lossy_at for packed in built.members if packed.facts.lossy_at]:
        jobs.add(connection, jobs.AGE, set_id, max(times))
    own = sets.get(connection, set_id)
    if own and sets.merge_partners(connection, own):
        jobs.add(connection, jobs.MERGE, set_id, time.time() + quiet_seconds)
