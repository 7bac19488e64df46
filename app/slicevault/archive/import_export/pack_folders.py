"""`pack` and `unpack`: between a folder of files and a folder of packs, with no server or catalog."""

import hashlib
import os
import uuid
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

from slicecodecs.threads import usable_cores
from slicevault.archive.packing.build_pack import build_pack, verify_pack
from slicevault.archive.packing.file_facts import FileFacts, SourceFile, read_facts
from slicevault.archive.packing.related_series import cut_along_axis, families_in
from slicevault.archive.packing.slice_order import Image, in_slice_order, read_image
from slicevault.archive.set_key import SetKey, set_key
from slicevault.archive.tally import Progress, Tally
from slicevault.archive.user_folders import FolderError, make_folder, opener_of, walk, write_new
from slicevault.catalog.sets import MOST_BYTES, MOST_INSTANCES
from slicevault.dicom.attributes.uids import referenced_uids, sop_uids
from slicevault.dicom.file.header import NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.settings import Rule
from slicevault.storage.cache import ByteCache
from slicevault.storage.folder import FolderStore, sync_folder
from slicevault.storage.objects import Draft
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


def _sets(source: Path, paths: list[Path], rule: Rule, tally: Tally) -> list[list[tuple[SourceFile, int]]]:
    """Each set's files, with their sizes."""
    alike: dict[SetKey, dict[Image, tuple[SourceFile, int]]] = defaultdict(dict)
    referenced: set[str] = set()
    for path in paths:
        name = quote_from_bytes(os.fsencode(path.name if path == source else path.relative_to(source).as_posix()))
        try:
            with path.open("rb") as file:
                header = read_header(file, walk_fragments=False)
                image = read_image(header, name, opener_of(path))
                file.seek(0)
                sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        except NotDicomError:
            tally.not_dicom += 1
            continue
        except (OSError, LimitError) as error:
            tally.problems.append(f"{path}: {getattr(error, 'strerror', error)}.")
            continue
        uid = sop_uids(header)[1]
        referenced |= referenced_uids(header.dataset) - {uid}
        member = Member(uid=uid.encode("ascii", "replace").decode(), name=name, sha256=sha256, pieces=())
        alike[set_key(header)][image] = SourceFile(opener_of(path), member), header.size

    for entries in alike.values():
        for image, (item, size) in entries.items():
            entries[image] = replace(item, referenced=item.member.uid in referenced), size
    groups = [[(each.item, each.size) for each in part] for part in _take_related(alike, rule)]
    for entries in alike.values():
        room = 0
        for item, size in (entries[image] for image in in_slice_order(entries)):
            if size > room or len(groups[-1]) >= MOST_INSTANCES:
                groups.append([])
                room = MOST_BYTES
            groups[-1].append((item, size))
            room -= size
    return groups


def _take_related(alike: dict[SetKey, dict[Image, tuple[SourceFile, int]]], rule: Rule) -> Iterator[list[FileFacts]]:
    """Removes the sets that have related series, and yields their files, cut into packs along the patient's axis."""
    by_space: dict[object, list[SetKey]] = defaultdict(list)
    for key, entries in alike.items():
        if grid := next(iter(entries)).place.grid:
            by_space[key.modality, grid.space].append(key)
    for keys in (keys for keys in by_space.values() if len(keys) > 1):
        items = [(key, item) for key in keys for item, _ in alike[key].values()]
        owners = {read_facts(item, number, [rule]): key for number, (key, item) in enumerate(items)}
        for family in families_in(owners):
            related = {owners[image] for pairs, _ in family.guided for pair in pairs.items() for image in pair}
            if len(related := related & alike.keys()) > 1:
                yield from cut_along_axis([each for each, key in owners.items() if key in related])
                for key in related:
                    del alike[key]


def unpack_files(packs: Path, destination: Path, progress: Progress) -> Tally:
    """Restores all that can be restored, and reports any damage, even damage that parity made good."""
    tally = Tally()
    paths = [path for path in walk(packs, tally) if path == packs or path.suffix == SUFFIX]
    if not paths:
        raise FolderError(f"There is no pack in {packs}.")
    make_folder(destination)
    total, missing = sum(path.stat().st_size for path in paths), dict[str, set[int]]()
    with ThreadPoolExecutor(usable_cores()) as pool:
        for path in paths:
            try:
                pack = _open(path, pool)
                if batch := pack.index.batch:
                    missing.setdefault(batch.id, set(range(min(batch.packs, 1 << 20)))).discard(batch.number)
                _unpack(pack, path, destination, tally)
            except (PackError, OSError) as error:
                tally.problems.append(f"{path}: {getattr(error, 'strerror', None) or error}")
            tally.stored_bytes += path.stat().st_size
            progress(tally.stored_bytes, total)
    if packs.is_dir() and not tally.problems and (absent := sorted(n + 1 for each in missing.values() for n in each)):
        tally.problems.append(f"{packs} lacks {len(absent)} of its packs, the first being {absent[0]:05}{SUFFIX}.")
    tally.not_dicom = 0
    return tally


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
