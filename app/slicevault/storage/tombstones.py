"""Tombstones: small objects that say which arrivals were deleted. See docs/formats/objects.md.

They hold only SHA-256 digests, so they say nothing about a patient.
"""

import hashlib
from collections.abc import Iterator
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from slicevault.storage.objects import TOMBSTONES
from slicevault.storage.records import is_intact, new_record_key


class TombstoneError(ValueError):
    pass


class Tombstone(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[1, 2]
    ended: tuple[str, ...] = ()  # arrivals, and the keys of decisions
    admitted: tuple[str, ...] = ()  # the keys of conflicts that have become instances
    spared: tuple[str, ...] = ()  # arrivals that no tombstone of version 1 ends
    replaced: tuple[tuple[str, str], ...] = ()  # a UID's digest, and an arrival that gave way to a copy of itself
    # Version 1 ends whatever has one of these UIDs or files, and had arrived by then.
    digests: tuple[str, ...] = ()
    deleted: int = 0  # milliseconds since 1970

    @classmethod
    def parse(cls, key: str, content: bytes) -> Self:
        if not is_intact(key, content):
            raise TombstoneError("It fails its checksum.")
        try:
            return cls.model_validate_json(content)
        except ValidationError:
            raise TombstoneError("It is from a newer release. Upgrade slicevault.") from None

    def to_object(self) -> tuple[str, bytes]:
        """A new key, which holds a checksum, and the content."""
        content = self.model_dump_json(exclude_defaults=True).encode()
        return new_record_key(TOMBSTONES, content), content

    def entries(self) -> Iterator[tuple[str, str, str]]:
        """Each thing that it says, as a kind, the digest to find it by, and a value."""
        yield from (("ended", arrival, "") for arrival in self.ended)
        yield from (("admitted", key, "") for key in self.admitted)
        yield from (("spared", arrival, "") for arrival in self.spared)
        yield from (("replaced", uid, arrival) for uid, arrival in self.replaced)
        yield from (("deleted", digest, str(self.deleted)) for digest in self.digests)


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
