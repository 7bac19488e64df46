"""Takes in an object that the catalog does not use: lists what is needed of it, and proposes the rest as garbage.

A crash leaves such objects, and so does a catalog that is behind or lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

from slicevault.archive.errors import StateError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.catalog_entry import CatalogEntry
from slicevault.archive.maintenance.found_files import Choice, examined, list_files
from slicevault.archive.objects import arrivals, copies
from slicevault.archive.objects.removal import being_removed
from slicevault.archive.objects.stored_files import StoredFiles, UnreadableError
from slicevault.archive.objects.tombstones import write_tombstone
from slicevault.catalog import Connection, clocks, conflicts, garbage, instances, locks, packs
from slicevault.catalog.garbage import Garbage
from slicevault.catalog.instances import Instance
from slicevault.catalog.removal import remove_instances
from slicevault.storage.objects import PACKS, ObjectMissingError, OriginalKey, milliseconds
from slicevault.storage.owned import OwnedStore
from slicevault.storage.tombstones import Tombstone

_MOST_TRIES = 10

_Listed = tuple[Instance | None, list[Instance]]  # the instance with a file's UID, and the conflicts


@dataclass(frozen=True)
class Taken:
    listed: int = 0  # files that the catalog lacked, or could not read where it had them
    problem: str | None = None


def take_in(archive: Archive, key: str, stores: Sequence[OwnedStore]) -> Taken:
    """It removes nothing, and may run beside ingest, packing and itself."""
    extracted = 0
    for _ in range(_MOST_TRIES):
        files = StoredFiles(archive, stores)
        try:
            orphan = _Orphan(archive, files, key)
            archive.store.sync(key)
            if rivals := orphan.conflicts_to_store():
                # They may be conflicts only in a catalog that has just gone back. Within a catch-up, this raises then.
                with archive.catalog.write(locks.NONE):
                    pass
                extracted += sum(take_in(archive, _unpack(archive, files, *each), stores).listed for each in rivals)
            elif (taken := orphan.commit()) is not None:
                if taken.listed and archive.mirror in stores and not StoredFiles(archive, [archive.store]).has(key):
                    copies.check_and_mend(archive, key, stores)
                return Taken(taken.listed + extracted, taken.problem)
        except ObjectMissingError:
            return Taken(extracted)
        except UnreadableError as error:
            return Taken(extracted, _keep_unreadable(archive, files, key, str(error)))
    raise StateError(f"{key} could not be taken in, since the catalog kept changing.")


def unlist_replaced(archive: Archive, files: StoredFiles, file: Instance) -> None:
    """A catalog that is behind may list, under the file's UID, an arrival that has since given way to a copy."""
    with archive.catalog.read() as connection:
        instance, rivals = listed = arrivals.listed_like(connection, file)
        replaced = arrivals.replaced_arrivals(connection, [file.received_uid]) if instance else {}
    suspects = (each for each in (instance, *rivals) if each and arrivals.arrival_of(each) in replaced)
    if not (gone := [each for each in suspects if not files.has(each.object_key)]):
        return
    with archive.catalog.write() as connection:
        if arrivals.listed_like(connection, file) == listed:
            remove_instances(connection, [each for each in gone if each.set_id])
            for rival in rivals if instance in gone else gone:  # With no instance before them, they are taken in anew.
                conflicts.remove(connection, rival)


class _Orphan:
    """Compares the object's files with what is listed. That is slow, so it is done before the transaction."""

    def __init__(self, archive: Archive, files: StoredFiles, key: str) -> None:
        self._archive, self._files, self._key, self._size = archive, files, key, files.size(key)
        self._all, self._doomed = files.files_in(key), being_removed(archive.store)
        self._name = OriginalKey.parse(key)
        for file in self._all:
            unlist_replaced(archive, files, file)
        with archive.catalog.read() as connection:
            self._seen, self._is_misplaced = self._listed(connection), self._is_in_another_patients_study(connection)
        self._choices: list[Choice] = []
        self._replaced: dict[Instance, Instance] = {}  # an arrival -> the one that it gives way to
        for file, listed in self._seen.items():
            self._choose(file, *listed)

    def conflicts_to_store(self) -> list[tuple[Instance, str]]:
        """What has to be stored anew to be a conflict, each with its rival's token. Its key will then say so."""
        if self._name and not (self._is_misplaced and self._name.rival is None):
            return []
        return [(each.file, each.rival) for each in self._choices if each.rival is not None]

    def commit(self) -> Taken | None:
        """None if the catalog has changed meanwhile."""
        study = self._study_of_a_new_original()
        with self._archive.catalog.write(locks.UPKEEP if study else locks.WHOLE) as connection:
            if study:
                locks.hold_with_its_offshoots(connection, study)
            if self._is_in_use(connection):
                return Taken()
            if self._listed(connection) != self._seen:
                return None
            if self._is_in_another_patients_study(connection) != self._is_misplaced:
                return None
            self._note_replacements(connection)
            count, problem = list_files(
                connection,
                self._archive.settings,
                self._files,
                self._choices,
                is_whole=len(self._choices) == len(self._all),
            )
            if count:
                garbage.forget(connection, [self._key])
            elif garbage.get(connection, self._key) is None:
                uid = None if self._key.startswith(PACKS) or not self._all[0].token else self._all[0].sop_instance_uid
                garbage.add(connection, Garbage(self._key, self._size, is_original=False, sop_instance_uid=uid))
            if problem and not count:
                garbage.postpone(connection, self._key, problem)
        return Taken(count, problem and f"{self._key} was not taken in whole. {problem}")

    def _study_of_a_new_original(self) -> str | None:
        """A slow arrival looks like this, and taking it in must not hold up other studies."""
        if self._name is None or any(each or rivals for each, rivals in self._seen.values()) or self._all[0].damage:
            return None
        return examined(self._files, self._all[0])[1].study_instance_uid if self._choices else None

    def _note_replacements(self, connection: Connection) -> None:
        known = arrivals.replaced_arrivals(connection, (each.received_uid for each in self._replaced.values()))
        said = (arrivals.replacement_of(old, by) for old, by in self._replaced.items())
        if new := tuple((uid, arrival) for uid, arrival in said if arrival not in known):
            write_tombstone(self._archive, connection, Tombstone(version=2, replaced=new))

    def _listed(self, connection: Connection) -> dict[Instance, _Listed]:
        """For each file that was not deleted."""
        ended = arrivals.endings(connection, self._all)
        return {file: arrivals.listed_like(connection, file) for file in self._all if file not in ended}

    def _is_in_another_patients_study(self, connection: Connection) -> bool:
        """A rebuild meets files in any order, so there only a key that names a rival shows which came second."""
        if self._name is None or not self._name.token or self._all[0].damage:
            return False
        if self._name.rival is None and clocks.get(connection, clocks.NEEDS_REBUILD) is not None:
            return False
        if instances.by_uid(connection, self._all[0].sop_instance_uid) or arrivals.was_admitted(connection, self._key):
            return False
        return CatalogEntry(*examined(self._files, self._all[0])).is_other_patient(connection)

    def _is_in_use(self, connection: Connection) -> bool:
        if self._key.startswith(PACKS):
            return bool(packs.in_use_among(connection, [self._key]))
        instance, rivals = arrivals.listed_like(connection, self._all[0])
        return any(each and each.object_key == self._key for each in (instance, *rivals))

    def _choose(self, file: Instance, instance: Instance | None, rivals: list[Instance]) -> None:
        rival = instance.token if instance else "" if self._is_misplaced else None
        twin = next((each for each in (instance, *rivals) if each and self._files.is_same_image(each, file)), None)
        if twin is None and rivals and not file.damage:  # The catalog knows a conflict's data set, readable or not.
            with self._archive.catalog.read() as connection:
                same = conflicts.with_dataset(connection, file.sop_instance_uid, self._files.dataset_sha256(file))
            twin = next(iter(same), None)
        if twin is None:
            if file.damage:
                raise UnreadableError(file.damage)
            self._choices.append(Choice(file, rival=rival))
            return
        trust = self._trust_in(twin)
        is_better = trust < 2 and self._trust_in(file) > trust
        if is_better:
            self._choices.append(Choice(file, instead_of=twin, rival=None if twin is instance else rival))
        if arrivals.arrival_of(twin) != arrivals.arrival_of(file):
            self._replaced |= {twin: file} if is_better else {file: twin}

    def _trust_in(self, file: Instance) -> int:
        if not self._files.reads_back(file):
            return 0
        return 1 if file.object_key in self._doomed else 2


def _unpack(archive: Archive, files: StoredFiles, file: Instance, rival: str) -> str:
    key = OriginalKey(file.sha256, milliseconds(file.received_at), file.token, rival).new_key()

    def store(opened: BinaryIO) -> None:
        with archive.draft() as draft:
            draft.append_file(opened)
            archive.store.put(key, draft)

    files.with_sound_copy(file, store)
    return key


def _keep_unreadable(archive: Archive, files: StoredFiles, key: str, cause: str) -> str:
    try:
        size = files.size(key)
    except (ObjectMissingError, UnreadableError):
        size = 0
    with archive.catalog.write(locks.UPKEEP) as connection:
        if packs.in_use_among(connection, [key]):
            return f"{key} cannot be read. {cause}"
        if garbage.get(connection, key) is None:
            garbage.add(connection, Garbage(key, size, is_original=False))
        garbage.postpone(connection, key, cause)
    return f"{key} was left where it is. {cause}"
