"""`pack` and `unpack`: between a folder of files and a folder of packs, with no server or catalog."""

import hashlib
import os
import uuid
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

from slicecodecs.threads import usable_cores
from slicevault.archive.import_export.pack_groups import Group, Grouping
from slicevault.archive.packing.build_pack import build_pack, verify_pack
from slicevault.archive.tally import Progress, Tally
from slicevault.archive.user_folders import FolderError, make_folder, opener_of, walk, write_new
from slicevault.dicom.file.header import NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.settings import Rule
from slicevault.storage.cache import ByteCache
from slicevault.storage.folder import FolderStore, sync_folder
from slicevault.storage.objects import CHUNK_BYTES, Draft, OriginalKey
from slicevault.storage.pack.format import Batch, Member, PackError
from slicevault.storage.pack.reader import Pack

SUFFIX = ".pack"
_CACHE_BYTES = 128 << 20


def pack_files(source: Path, out: Path, rule: Rule, progress: Progress) -> Tally:
    """One verified pack for each set. The source is never changed."""
    tally = Tally()
    if out.is_file() or (out.is_dir() and any(out.glob(f"*{SUFFIX}"))):
        raise FolderError(f"{out} is a file, or holds packs already. Choose a new folder.")
    groups = _sets(source, list(walk(source, tally, skip=out)), rule, tally)
    if not groups:
        raise FolderError(" ".join([f"There is no DICOM file in {source}.", *tally.problems[:1]]))
    make_folder(out)
    store, batch_id = FolderStore(out), uuid.uuid4().hex
    total, derived, saved = sum(size for group in groups for _, size in group), 0, 0
    progress(0, total)
    with ThreadPoolExecutor(usable_cores()) as pool:
        for number, group in enumerate(groups):
            key = f"{number + 1:05}{SUFFIX}"
            with Draft(out) as draft:
                batch = Batch(id=batch_id, packs=len(groups), number=number)
                built = build_pack(draft.file, [item for item, _ in group], [rule], batch)
                store.put(key, draft)
            try:
                verify_pack(_open(out / key, pool), built)
            except BaseException:
                store.remove(key)
                raise
            for packed in built.members:
                derived += packed.derived
                if reason := packed.facts.lossless_reason:
                    tally.notes.append(f"{_name_of(packed.member)} stays lossless. {reason}")
                if packed.kept_reason and rule.recompress:
                    tally.notes.append(
                        f"{_name_of(packed.member)} keeps the compression that it has. {packed.kept_reason}"
                    )
            saved += built.saved_by_guides
            tally.files += len(group)
            tally.original_bytes += sum(size for _, size in group)
            tally.stored_bytes += built.size
            progress(tally.original_bytes, total)
    sync_folder(out.absolute().parent)
    if saved:
        tally.notes.append(f"Coding related series together saved about {saved / 1e6:.1f} MB.")
    if derived:
        tally.notes.append(f"{derived} images are near-lossless: they unpack as derived instances, with new UIDs.")
    return tally


def _sets(source: Path, paths: list[Path], rule: Rule, tally: Tally) -> list[Group]:
    grouping = Grouping()
    for path in paths:
        name = quote_from_bytes(os.fsencode(path.name if path == source else path.relative_to(source).as_posix()))
        try:
            with path.open("rb") as file:
                header = read_header(file, walk_fragments=False)
                file.seek(0)
                grouping.add(header, name, hashlib.file_digest(file, "sha256").hexdigest(), opener_of(path))
        except NotDicomError:
            tally.not_dicom += 1
        except (OSError, LimitError) as error:
            tally.problems.append(f"{path}: {getattr(error, 'strerror', error)}.")
    return grouping.groups(rule)


class Batches:
    """Notices a missing one among the packs that one run of `pack` wrote."""

    def __init__(self) -> None:
        self._missing: dict[str, set[int]] = {}

    def note(self, pack: Pack) -> None:
        if batch := pack.index.batch:
            self._missing.setdefault(batch.id, set(range(min(batch.packs, 1 << 20)))).discard(batch.number)

    def problems(self, folder: Path) -> list[str]:
        absent = sorted(number + 1 for each in self._missing.values() for number in each)
        return [f"{folder} lacks {len(absent)} of its packs, the first being {absent[0]:05}{SUFFIX}."] if absent else []


def unpack_files(packs: Path, destination: Path, progress: Progress) -> Tally:
    """Restores all that can be restored, and reports any damage, even damage that parity made good."""
    tally, batches, is_archives = Tally(), Batches(), False
    paths = [path for path in walk(packs, tally) if path == packs or path.suffix == SUFFIX or _as_original(path)]
    if not paths:
        raise FolderError(f"There is no pack in {packs}.")
    make_folder(destination)
    total = sum(path.stat().st_size for path in paths)
    with ThreadPoolExecutor(usable_cores()) as pool:
        for path in paths:
            try:
                if original := _as_original(path):
                    _copy_original(path, original, destination, tally)
                else:
                    batches.note(pack := _open(path, pool))
                    _unpack(pack, path, destination, tally)
                is_archives |= bool(original) or pack.index.batch is None
            except (PackError, OSError) as error:
                tally.problems.append(f"{path}: {getattr(error, 'strerror', None) or error}")
            tally.stored_bytes += path.stat().st_size
            progress(tally.stored_bytes, total)
    if packs.is_dir() and not tally.problems:
        tally.problems += batches.problems(packs)
    if is_archives:
        tally.notes.append("An archive's files come out as they arrived. --by-study applies deletions and corrections.")
    tally.not_dicom = 0
    return tally


def _as_original(path: Path) -> OriginalKey | None:
    """An archive keeps each file so until it is packed."""
    return OriginalKey.parse("/".join(path.absolute().parts[-3:]))


def _copy_original(path: Path, key: OriginalKey, destination: Path, tally: Tally) -> None:
    with path.open("rb") as file:
        if not hashlib.file_digest(file, "sha256").digest().startswith(key.sha256):
            raise PackError("It fails its checksum.")
        file.seek(0)
        write_new(destination / f"{key.sha256.hex()}.dcm", iter(lambda: file.read(CHUNK_BYTES), b""))
        tally.files += 1
        tally.original_bytes += file.tell()


def _unpack(pack: Pack, path: Path, destination: Path, tally: Tally) -> None:
    lost, cause = [], ""
    for number, member in enumerate(pack.index.members):
        try:
            write_new(destination / _name_of(member), pack.checked_chunks(number))
        except PackError as error:
            lost.append(member.name or member.uid)
            cause = str(error)
        except OSError as error:
            tally.problems.append(f"{destination / _name_of(member)}: {error.strerror}.")
        else:
            tally.files += 1
            tally.original_bytes += member.size
    if lost:
        tally.problems.append(f"{path}: {cause} {len(lost)} files could not be restored: {', '.join(lost)}.")
    elif flaws := pack.flaws():
        tally.problems.append(f"{path}: The pack is damaged: {'; '.join(flaws)}. Its parity saved every file in it.")


def _open(path: Path, pool: Executor) -> Pack:
    return Pack(FolderStore(path.parent), path.name, ByteCache(_CACHE_BYTES), pool)


def _name_of(member: Member) -> Path:
    """A pack from an archive has no names, so its files go by their checksums."""
    name = Path(os.fsdecode(unquote_to_bytes(member.name)) or f"{member.sha256[:32]}.dcm")
    if name.is_absolute() or ".." in name.parts or "\0" in str(name) or not name.parts:
        raise PackError("The pack names a file outside the folder that it is unpacked into.")
    return name
