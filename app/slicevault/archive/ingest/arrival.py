"""An object that has been received whole, on its way into storage."""

import time
from dataclasses import dataclass

from slicevault.archive.audit_log import Actor
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance
from slicevault.dicom.attributes.uids import Identity
from slicevault.dicom.file.header import Header
from slicevault.settings import Settings
from slicevault.storage.objects import Draft, OriginalKey, milliseconds, new_token


@dataclass(frozen=True)
class Sender:
    actor: Actor
    may_correct: bool = False  # What it sends again under the same UIDs replaces what is stored.


UNNAMED = Sender(Actor(""))


class Arrival:
    def __init__(self, draft: Draft, header: Header, identity: Identity, sender: Sender, settings: Settings) -> None:
        self.sender, self.is_other_patient = sender, False  # than that of the study that it names
        self._draft, self.file, self.sha256 = draft, draft.file, draft.sha256
        self.header, self.identity, self.entry = header, identity, CatalogEntry(header, identity)
        self.forward_to = self.entry.destinations(settings, sender.actor.name)
        self.received_at, self.token = time.time(), new_token()
        self.put_at = 0.0  # when it was first stored, by the monotonic clock
        self._keys: list[str] = []  # that it has been stored under, the latest last
        self._kept: str | None = None

    def put(self, archive: Archive, rival: str | None = None) -> None:
        """A conflict's key has its rival's token, so that a rebuild knows which came first without asking a clock."""
        key = OriginalKey(self.sha256, milliseconds(self.received_at), self.token, rival).new_key()
        if not self._keys:
            self.put_at = time.monotonic()
            archive.store.put(key, self._draft)
        elif key != self._keys[-1]:
            with archive.draft() as again:
                self.file.seek(0)
                again.append_file(self.file)
                archive.store.put(key, again)
        self._keys.append(key)

    def keep(self) -> None:
        """What was stored last is needed."""
        self._kept = self._keys[-1]

    def as_stored(self) -> Instance:
        return Instance.unlisted(
            sop_instance_uid=self.identity.sop_instance_uid,
            object_key=self._keys[-1],
            size=self.header.size,
            sha256=self.sha256,
            received_at=self.received_at,
            token=self.token,
        )

    def spare_copies(self) -> list[Garbage]:
        uid, spare = self.identity.sop_instance_uid, set(self._keys) - {self._kept}
        return [Garbage(key, self.header.size, is_original=True, sop_instance_uid=uid) for key in spare]
