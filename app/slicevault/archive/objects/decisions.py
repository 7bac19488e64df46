"""Writes decisions, erases them with their studies, and makes the catalog follow those that it finds in storage."""

import itertools
from collections.abc import Iterable, Sequence

from pydantic import ValidationError

from slicevault.archive.handle import Archive
from slicevault.archive.objects import arrivals, copies
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError
from slicevault.catalog import Connection, decisions, descriptions, garbage, patients, records
from slicevault.catalog.decisions import Decision
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.patients import Patient
from slicevault.storage.objects import DECISIONS, ObjectMissingError, ObjectStore
from slicevault.storage.owned import OwnedStore
from slicevault.storage.records import is_intact, new_record_key


def write_decision(archive: Archive, connection: Connection, decision: Decision) -> str:
    """The transaction must have added a checkpoint, so that a catalog which loses it knows that it is behind."""
    content = decision.model_dump_json(exclude_defaults=True).encode()
    archive.put_bytes(archive.store, key := new_record_key(DECISIONS, content), content)
    decisions.add(connection, key, content, decision)
    descriptions.follow_decisions(connection, decision.study)
    return key


def erase_unneeded(connection: Connection, studies: Iterable[str]) -> list[str]:
    """They name a patient, so they go with the last of that patient's files. Returns the keys, for a tombstone."""
    erased = []
    for study in studies:
        history = decisions.history_of(connection, study)
        if history.keys and not _is_needed(connection, history):
            erased += history.keys
            _erase(connection, history.keys)
    return erased


def apply_decisions(
    archive: Archive, stores: Sequence[OwnedStore], among: Iterable[str] | None = None
) -> tuple[set[str], list[str]]:
    """Call it after the tombstones have been applied. Returns the studies that got one, and what could not be read."""
    files, studies, problems = StoredFiles(archive, stores), set(), []
    stored = (info.key for store in stores for info in store.list(DECISIONS))
    keys = itertools.chain(records.decision_keys(archive.catalog), stored) if among is None else iter(among)
    while batch := set(itertools.islice(keys, 1000)):
        with archive.catalog.read() as connection:
            known, ended = decisions.known_among(connection, batch), arrivals.endings_of_keys(connection, batch)
        if ended:
            with archive.catalog.write() as connection:
                _erase(connection, ended)
        for key in sorted(batch - known - ended.keys()):
            copies.check_and_mend(archive, key, stores)
            archive.store.sync(key)
            try:
                studies.add(_take_in(archive, key, *read_decision(files, key)))
            except ObjectMissingError:
                continue
            except UnreadableError as error:
                problems.append(f"{key} is unreadable, so a study may lack a correction. {error}")
                with archive.catalog.write() as connection:
                    garbage.add(connection, Garbage(key, 0, is_original=False))
                    garbage.postpone(connection, key, f"A study may lack this correction. {error}")
    return studies, problems


def read_decision(files: StoredFiles, key: str) -> tuple[Decision, bytes]:
    def read(store: ObjectStore) -> tuple[Decision, bytes]:
        if not is_intact(key, content := store.read(key, 0, store.size(key))):
            raise UnreadableError("It fails its checksum.")
        try:
            return Decision.model_validate_json(content), content
        except ValidationError:
            raise UnreadableError("It is from a newer release. Upgrade slicevault.") from None

    return files.first(read)


def _take_in(archive: Archive, key: str, decision: Decision, content: bytes) -> str:
    with archive.catalog.write() as connection:
        if not decisions.known_among(connection, [key]) and not arrivals.endings_of_keys(connection, [key]):
            garbage.forget(connection, [key])
            decisions.add(connection, key, content, decision)
            descriptions.follow_decisions(connection, decision.study)
    return decision.study


def _is_needed(connection: Connection, history: decisions.History) -> bool:
    if said := descriptions.attributes_in(connection, history.study):
        return any(history.covers(Patient.of(attributes)) for attributes, _ in said)
    return bool(patients.attributes_of_study(connection, history.study))


def _erase(connection: Connection, keys: Iterable[str]) -> None:
    studies = set()
    for key in keys:
        study, size = decisions.forget(connection, key) or ("", 0)
        studies.add(study)
        if garbage.get(connection, key) is None:
            garbage.add(connection, Garbage(key, size, is_original=False))
    for study in studies - {""}:
        descriptions.follow_decisions(connection, study)
