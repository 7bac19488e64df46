"""Tombstones: small objects that keep what was deleted from coming back when the catalog is rebuilt.

They hold only a time and SHA-256 digests, of SOP Instance UIDs or of whole files. See docs/formats/objects.md.
"""

import hashlib
import json
import secrets
from collections.abc import Iterable

from slicevault.storage.objects import TOMBSTONES, ObjectStore

_VERSION = 1


def uid_digest(sop_instance_uid: str) -> str:
    return hashlib.sha256(sop_instance_uid.encode()).hexdigest()


def new_tombstone(digests: Iterable[str], deleted_milliseconds: int) -> tuple[str, bytes]:
    """A key and its content. The key holds a checksum: an altered time could delete an image that was sent again."""
    fields = {"version": _VERSION, "deleted": deleted_milliseconds, "digests": sorted(digests)}
    content = json.dumps(fields, separators=(",", ":")).encode()
    return f"{_key_start(content)}{secrets.token_hex(6)}.json", content


def is_intact(key: str, content: bytes) -> bool:
    return key.startswith(_key_start(content))


def _key_start(content: bytes) -> str:
    digest = hashlib.sha256(content).hexdigest()
    return f"{TOMBSTONES}{digest[:2]}/{digest[:32]}-"


class Deletions:
    """Every tombstone in a store."""

    def __init__(self, store: ObjectStore, unwritten: Iterable[bytes] = ()) -> None:
        self._deleted: dict[str, int] = {}
        self.unreadable: list[str] = []
        for content in unwritten:
            self._add(content)
        for info in store.list(TOMBSTONES):
            content = store.read(info.key, 0, info.size)
            if is_intact(info.key, content) and json.loads(content)["version"] == _VERSION:
                self._add(content)
            else:
                self.unreadable.append(info.key)

    def has_deleted(self, sop_instance_uid: str, sha256: str, received_milliseconds: int) -> bool:
        """What arrived again after it was deleted is not dead."""
        return any(
            self._deleted.get(digest, -1) >= received_milliseconds for digest in (uid_digest(sop_instance_uid), sha256)
        )

    def _add(self, content: bytes) -> None:
        tombstone = json.loads(content)
        for digest in tombstone["digests"]:
            self._deleted[digest] = max(self._deleted.get(digest, 0), tombstone["deleted"])
