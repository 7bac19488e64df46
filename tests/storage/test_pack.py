import contextlib
import hashlib
import io
import itertools
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slicevault.archive.packing.build_pack import build_pack
from slicevault.archive.packing.file_facts import SourceFile
from slicevault.dicom.file.header import read_header
from slicevault.settings import Rule
from slicevault.storage.cache import ByteCache
from slicevault.storage.folder import FolderStore
from slicevault.storage.pack.format import FIRST_STREAM, Index, Member, PackError
from slicevault.storage.pack.geometry import Geometry
from slicevault.storage.pack.reader import Pack
from tests.codecs.contract import mutate
from tests.codecs.volumes import phantom
from tests.storage.damage import beyond_parity, flipped, place_in
from tests.support.objects import file_bytes, instance, series


class CountingStore(FolderStore):
    def __init__(self, root):
        super().__init__(root)
        self.ranges = []

    def read(self, key, offset, length):
        self.ranges.append(range(offset, offset + length))
        return super().read(key, offset, length)


@pytest.fixture(scope="module")
def files():
    rng = np.random.default_rng(0)
    images = series(phantom((24, 40, 40)))
    for dataset in images:
        dataset.ImageComments = rng.bytes(300).hex()  # so that the envelopes take several sectors
    return [file_bytes(dataset) for dataset in (*images, instance(EncapsulatedDocument=rng.bytes(900)))]


def pack_of(files, rules=()):
    members = [Member(uid=str(n), sha256=hashlib.sha256(file).hexdigest(), pieces=()) for n, file in enumerate(files)]
    buffer = io.BytesIO()
    build_pack(
        buffer,
        [SourceFile(lambda file=file: io.BytesIO(file), m) for file, m in zip(files, members, strict=True)],
        rules,
    )
    return buffer.getvalue()


@pytest.fixture(scope="module")
def packed(files):
    return pack_of(files)


@pytest.fixture
def store(tmp_path):
    return CountingStore(tmp_path)


@pytest.fixture
def open_pack(tmp_path, store):
    with ThreadPoolExecutor(2) as pool:

        def open_(data):
            (tmp_path / "pack").write_bytes(data)
            return Pack(store, "pack", ByteCache(1 << 26), pool)

        yield open_


def contents(pack):
    """Each member's bytes, or None where reading it fails."""
    found = [None] * len(pack.index.members)
    for number in range(len(found)):
        with contextlib.suppress(PackError):
            found[number] = pack.open(number).read()
    return found


def test_every_file_comes_back(open_pack, packed, files):
    pack = open_pack(packed)
    assert (contents(pack), pack.flaws()) == (files, [])


def test_a_header_is_read_without_touching_a_group_and_an_image_touches_one(open_pack, store, packed):
    pack = open_pack(packed)
    offsets = pack.pixels(FIRST_STREAM).group_offsets

    def groups_read():
        middles = (place_in(packed, (start + stop) // 2) for start, stop in itertools.pairwise(offsets))
        return [middle for middle in middles if any(middle in span for span in store.ranges)]

    assert read_header(pack.open(9)).dataset.integer("InstanceNumber") == 10
    assert groups_read() == []
    pack.open(9).read()
    assert len(groups_read()) == 1


def test_damage_beyond_parity_loses_only_its_own_members(open_pack, packed, files):
    pixels = open_pack(packed).pixels(FIRST_STREAM)
    lost = pixels.decoder.boxes[1].slices
    pack = open_pack(beyond_parity(packed, pixels.group_offsets[1] + 5))
    assert contents(pack) == [None if number in lost else file for number, file in enumerate(files)]
    assert re.fullmatch(r"1 of its \d groups fail their checksums", pack.flaws()[-1])


def test_any_sector_can_be_lost(open_pack, packed, files):
    for at in range(0, len(packed), 777):
        pack = open_pack(flipped(packed, at, 4096))
        assert (contents(pack), b"".join(pack.as_written())) == (files, packed)
        assert pack.flaws()


def test_a_pack_that_has_lost_its_last_sector_by_being_cut_is_read_whole(open_pack, packed, files):
    pack = open_pack(packed[:-4096])
    assert (contents(pack), b"".join(pack.as_written())) == (files, packed)


def test_a_sound_pack_is_read_without_its_parity(open_pack, store, packed, files):
    assert contents(open_pack(packed)) == files
    geometry = Geometry.of_size(len(packed))
    assert max(span.stop for span in store.ranges) <= geometry.data_cells * geometry.cell_bytes


def test_a_key_that_a_later_release_adds_to_the_index_is_refused(open_pack, files, monkeypatch):
    honest = Index.model_dump_json
    monkeypatch.setattr(Index, "model_dump_json", lambda index, **options: '{"new":1,' + honest(index, **options)[1:])
    with pytest.raises(PackError, match="Upgrade slicevault"):
        open_pack(pack_of(files[-1:]))


def test_any_altered_byte_is_noticed(open_pack, packed):
    for at in range(0, len(packed), 97):
        assert open_pack(flipped(packed, at)).flaws(), at


@pytest.mark.usefixtures("memory_cap")
def test_a_truncated_or_mutated_pack_is_noticed_and_never_gives_wrong_bytes(open_pack, packed, files):
    rng = np.random.default_rng(0)
    for data in [packed[:length] for length in range(0, len(packed), 1013)] + [mutate(packed, rng) for _ in range(60)]:
        with contextlib.suppress(PackError):
            pack = open_pack(data)
            assert pack.flaws() or data == packed
            assert all(found in (None, file) for found, file in zip(contents(pack), files, strict=True))


@pytest.mark.usefixtures("memory_cap")
def test_an_index_with_wrong_numbers_behind_valid_checksums_gives_only_clean_errors(open_pack, files, monkeypatch):
    rng, honest, refused = np.random.default_rng(0), Index.model_dump_json, 0

    def forged(index, **options):
        text = honest(index, **options)
        number = rng.choice(list(re.finditer(r"(?<=[:,\[])\d+", text)))
        return text[: number.start()] + str(rng.choice([0, 1, 7, 70_000, 2**31, 2**62])) + text[number.end() :]

    monkeypatch.setattr(Index, "model_dump_json", forged)
    for _ in range(120):
        try:
            pack = open_pack(pack_of(files[-3:], [Rule(codec="dpcm")]))
            refused += bool(pack.flaws() or None in contents(pack))
        except PackError:
            refused += 1
    assert refused > 30


def test_another_kind_of_file_is_named_as_no_pack(open_pack):
    with pytest.raises(PackError, match="not a slicevault pack"):
        open_pack(b"PK\3\4" + bytes(5000))
