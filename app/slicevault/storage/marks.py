"""Marks: small objects by which a store says whose it is and how far it has got. See docs/formats/objects.md."""

import re
import secrets
from dataclasses import dataclass

from slicevault.storage.objects import MARKS, ObjectStore

_NAME = re.compile(r"([0-9a-f]{32})\.(archive|checkpoint|removing)(\.[0-9a-f]{16})?")


@dataclass(frozen=True)
class Marks:
    archive_ids: set[str]  # Every mark has the id in its name, so losing one does not lose it.
    is_named: bool  # It has the mark that stays for good.
    checkpoints: set[str]  # keys
    removals: set[str]


def read_marks(store: ObjectStore) -> Marks:
    found = [match for name in store.names(MARKS) if (match := _NAME.fullmatch(name))]
    return Marks(
        archive_ids={match[1] for match in found},
        is_named=any(match[2] == "archive" for match in found),
        checkpoints={MARKS + match[0] for match in found if match[2] == "checkpoint"},
        removals={MARKS + match[0] for match in found if match[2] == "removing"},
    )


def archive_key(archive_id: str) -> str:
    return f"{MARKS}{archive_id}.archive"


def new_checkpoint_key(archive_id: str) -> str:
    return f"{MARKS}{archive_id}.checkpoint.{secrets.token_hex(8)}"


def new_removal_key(archive_id: str) -> str:
    return f"{MARKS}{archive_id}.removing.{secrets.token_hex(8)}"
