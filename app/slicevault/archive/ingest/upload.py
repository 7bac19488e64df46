"""Takes one object in, however it came. It decodes no pixels of a new object, and needs no broker."""

import contextlib
import errno
import io
import logging
from dataclasses import dataclass
from typing import BinaryIO

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.arrival import UNNAMED, Arrival, Sender
from slicevault.archive.ingest.duplicates import Outcome as Outcome
from slicevault.archive.ingest.duplicates import add_arrival
from slicevault.catalog import CatalogError
from slicevault.dicom.attributes.uids import Identity, MissingUidError, identify, sop_uids
from slicevault.dicom.file.header import Header, NotDicomError, find_start, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.storage.objects import CHUNK_BYTES, Draft

log = logging.getLogger(__name__)

# A C-STORE's Error Comment has at most 64 characters.
_UID_CONFLICT = "A different object has this UID; kept as a conflict."
_PATIENT_CONFLICT = "Its study has another Patient ID; kept as a conflict."
_ROOM_CHECK_BYTES = 1 << 25


@dataclass(frozen=True)
class Receipt:
    identity: Identity
    outcome: Outcome
    size: int
    fault: str | None
    conflict: str = ""  # what to tell the sender of one


class RefusedError(ValueError):
    """The object itself is the cause, so sending it again will not help. Nothing was kept."""

    def __init__(
        self,
        message: str,
        header: Header | None = None,
        *,
        is_dicom: bool = True,
        too_large: bool = False,
        cut_short: bool = False,
    ) -> None:
        super().__init__(message)
        self.is_dicom, self.too_large, self.cut_short = is_dicom, too_large, cut_short
        self.sop_class_uid, self.sop_instance_uid = sop_uids(header) if header else ("", "")


class UnavailableError(RuntimeError):
    """Storage or the catalog failed. The sender should keep the object and try later."""

    sop_class_uid = sop_instance_uid = ""  # where the object could be read that far

    def __init__(self, cause: Exception) -> None:
        detail = cause_of(cause)
        super().__init__(f"The archive cannot store now: {detail}.")
        self.disk_full = getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "is full" in detail


Result = Receipt | RefusedError | UnavailableError


class Upload:
    """One object as it arrives: `write` its bytes, then `finish`. Closing it unfinished leaves nothing.

    A failure to write is raised by `finish`, so that the caller can read to the end of the object and then answer.
    A caller that can answer sooner looks at `failure`.
    """

    def __init__(self, archive: Archive, sender: Sender = UNNAMED) -> None:
        self._archive, self.sender, self._size, self._last = archive, sender, 0, b""
        self.draft: Draft | None = None
        self.failure: OSError | RefusedError | None = None
        try:
            archive.check_room()
            self.draft = archive.draft()
        except OSError as error:
            self.failure = error

    def write(self, data: bytes) -> None:
        if self.draft is None:
            return
        before, self._size = self._size, self._size + len(data)
        try:
            self.expect(self._size)
            if before // _ROOM_CHECK_BYTES != self._size // _ROOM_CHECK_BYTES:
                self._archive.check_room()
            if self.draft:
                self.draft.append(data)
                self._last = data
        except OSError as error:
            self.close()
            self.failure = error

    def expect(self, size: int) -> None:
        """Fail now if the object is known to be past the limit."""
        limit = self._archive.settings.max_object_megabytes
        if size > limit << 20:
            self.close()
            self.failure = RefusedError(f"The object is larger than max_object_megabytes ({limit}).", too_large=True)

    def finish(self, study_instance_uid: str | None = None) -> Receipt:
        """Returns once the object is durable and retrievable. Raises RefusedError or UnavailableError."""
        header, draft = None, self.draft
        try:
            if draft is None:
                raise self.failure or ValueError("The upload is closed.")
            draft.begin_writing_out()
            # Reading the header from the file would take several system calls.
            file = io.BytesIO(self._last) if len(self._last) == self._size else draft.file
            header, identity = examine(file, default_character_set=self._archive.settings.default_character_set)
            if study_instance_uid not in (None, identity.study_instance_uid):
                raise RefusedError("The object belongs to another study than the one that it was sent to.", header)
            arrival = Arrival(draft, header, identity, self.sender, self._archive.settings)
            outcome = add_arrival(self._archive, arrival)
            conflict = _PATIENT_CONFLICT if arrival.is_other_patient else _UID_CONFLICT
            return Receipt(
                identity, outcome, header.size, arrival.entry.fault, conflict * (outcome is Outcome.CONFLICT)
            )
        except (OSError, CatalogError) as error:
            unavailable = UnavailableError(error)
            if header:
                unavailable.sop_class_uid, unavailable.sop_instance_uid = sop_uids(header)
            log.error("%s", unavailable)
            raise unavailable from error
        finally:
            self.close()

    def close(self) -> None:
        if self.draft:
            self.draft.close()
            self.draft = None


def ingest_file(archive: Archive, file: BinaryIO, size: int, sender: Sender = UNNAMED) -> Receipt:
    """A file that is not DICOM, or is too large, is refused without being copied."""
    try:
        find_start(file)
    except NotDicomError as error:
        raise RefusedError(str(error), is_dicom=False) from None
    file.seek(0)
    with contextlib.closing(Upload(archive, sender)) as upload:
        upload.expect(size)
        while upload.failure is None and (chunk := file.read(CHUNK_BYTES)):
            upload.write(chunk)
        return upload.finish()


def examine(file: BinaryIO, walk_fragments: bool = True, default_character_set: str = "") -> tuple[Header, Identity]:
    """Raises RefusedError."""
    header = None
    try:
        header = read_header(file, walk_fragments=walk_fragments, default_character_set=default_character_set)
        return header, identify(header)
    except NotDicomError as error:
        raise RefusedError(str(error), is_dicom=False) from None
    except LimitError as error:
        raise RefusedError(f"The object is refused: {error}.") from None
    except MissingUidError as error:
        raise RefusedError(str(error), header) from None
