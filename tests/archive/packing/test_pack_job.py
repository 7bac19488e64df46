import random

import numpy as np
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

from slicecodecs.setnet.codec import Setnet
from slicevault.archive.errors import DamageError
from slicevault.archive.jobs import runner
from slicevault.archive.packing import build_pack
from slicevault.archive.retrieval import read_instance, search
from slicevault.catalog import jobs, tables
from tests.codecs.volumes import phantom, white_noise
from tests.support.archives import due_jobs, fetch, lookup, pack_all, rows, spoil, store, stored_objects
from tests.support.objects import dataset_bytes, file_bytes, image, instance, parse, series

RGB = np.moveaxis(phantom((3, 40, 44), np.uint8), 0, -1)
PIXELS = phantom((48, 56), np.uint16)


def encapsulated():
    dataset = image(syntax=uid.JPEG2000Lossless, PixelData=encapsulate([white_noise((5000,), np.uint8).tobytes()]))
    dataset["PixelData"].VR = "OB"
    return dataset


IMAGES = {
    "overlay bits": lambda: image(PIXELS | (PIXELS % 7 == 0).astype(np.uint16) << 15, BitsStored=12),
    "no sign extension": lambda: image(phantom((48, 56)) & 0xFFF, BitsStored=12),
    "8 of 16 bits": lambda: image(PIXELS >> 3, BitsStored=8),
    "odd byte count": lambda: image(phantom((45, 45), np.uint8)),
    "padding after the frames": lambda: image(
        phantom((3, 32, 32)), PixelData=phantom((3, 32, 32)).tobytes() + b"extra!"
    ),
    "trailing elements": lambda: image(DataSetTrailingPadding=bytes(50)),
    "implicit": lambda: image(syntax=uid.ImplicitVRLittleEndian),
    "big endian": lambda: image(syntax=uid.ExplicitVRBigEndian),
    "interleaved": lambda: image(RGB, colour=True),
    "planar": lambda: image(np.stack([RGB, RGB]), colour=True, PlanarConfiguration=1),
    "422": lambda: image(RGB, colour=True, PhotometricInterpretation="YBR_FULL_422", PixelData=RGB[..., :2].tobytes()),
    "palette": lambda: image(RGB[..., 0], PhotometricInterpretation="PALETTE COLOR"),
    "multi-frame": lambda: image(phantom((19, 32, 32))),
    "no meta": lambda: dataset_bytes(file_bytes(image())),
    "striped": lambda: image(phantom((1600, 1400), np.uint8, noise=1)),
}
OTHERS = {
    "report": instance,
    "large document": lambda: instance(EncapsulatedDocument=b"%PDF" + bytes(range(256)) * 40_000),
    "deflated": lambda: image(syntax=uid.DeflatedExplicitVRLittleEndian),
    "compressed": encapsulated,
    "32 bits": lambda: image(PIXELS.astype(np.uint32)),
    "1 bit": lambda: image(PIXELS, BitsAllocated=1, BitsStored=1, PixelData=bytes(48 * 7)),
    "float": lambda: image(PIXELS, BitsAllocated=32, PixelData=None, FloatPixelData=PIXELS.astype("f4").tobytes()),
    "no rows": lambda: image(Rows=0),
}


def store_all(archive, datasets):
    for dataset in datasets:
        store(archive, dataset)
    return datasets


def assert_all_come_back(archive, datasets):
    assert [fetch(archive, each.SOPInstanceUID) for each in datasets] == list(map(file_bytes, datasets))


@pytest.mark.parametrize("kind", IMAGES | OTHERS)
def test_each_kind_of_object_is_packed_and_comes_back_byte_for_byte(archive, kind):
    made = (IMAGES | OTHERS)[kind]()
    file = made if isinstance(made, bytes) else file_bytes(made)
    store(archive, file)
    pack_all(archive)
    (row,) = rows(archive, tables.sets)
    assert (row.state, row.error, row.codec) == ("packed", None, "setnet" if kind in IMAGES else "zstd")
    assert fetch(archive, parse(file).SOPInstanceUID) == file


def test_only_the_pack_remains_and_the_totals_agree_with_storage(archive):
    datasets = store_all(archive, series(phantom((12, 96, 96))))
    assert search.stats(archive).pending_instances == 12
    pack_all(archive)
    stats, ((key, size),) = search.stats(archive), stored_objects(archive).items()
    assert key.endswith(".pack")
    assert (stats.instances, stats.pending_instances, stats.stored_bytes) == (12, 0, size)
    assert stats.original_bytes == sum(len(file_bytes(each)) for each in datasets) > 2 * size


def test_the_order_in_a_pack_is_by_geometry_and_not_by_arrival(archive):
    datasets = series()
    for dataset, number in zip(datasets, random.Random(0).sample(range(10), 10), strict=True):
        dataset.InstanceNumber = number
    store_all(archive, random.Random(1).sample(datasets, 10))
    pack_all(archive)
    assert [lookup(archive, each.SOPInstanceUID).member for each in datasets] == list(range(10))


def test_an_object_larger_than_a_stream_is_split_across_several(archive, monkeypatch):
    monkeypatch.setattr(build_pack, "MOST_STREAM_BYTES", 5 * 32 * 32 * 2)
    datasets = store_all(archive, [image(phantom((13, 32, 32)))])
    pack_all(archive)
    assert len(archive.pack(rows(archive, tables.sets)[0].pack_key).index.streams) == 3
    assert_all_come_back(archive, datasets)


def test_latecomers_are_retrievable_at_once_and_merged_later(archive):
    datasets = series()
    store_all(archive, datasets[::2])
    pack_all(archive)
    store_all(archive, datasets[1::2])
    assert [row.state for row in rows(archive, tables.sets)] == ["packed", "open"]
    assert_all_come_back(archive, datasets)
    pack_all(archive)
    assert (len(rows(archive, tables.sets)), len(stored_objects(archive))) == (1, 1)
    assert [lookup(archive, each.SOPInstanceUID).member for each in datasets] == list(range(10))
    assert_all_come_back(archive, datasets)


def test_readers_carry_on_while_their_objects_are_replaced(archive):
    datasets = series()
    first = store_all(archive, datasets[:5])[0]
    as_original = lookup(archive, first.SOPInstanceUID)
    opened_early = read_instance.open_instance(archive, as_original)
    pack_all(archive)
    opened_in_pack = read_instance.open_instance(archive, lookup(archive, first.SOPInstanceUID))
    store_all(archive, datasets[5:])
    pack_all(archive)
    assert len(stored_objects(archive)) == 1
    assert (
        opened_early.read()
        == opened_in_pack.read()
        == b"".join(read_instance.chunks(archive, as_original))
        == file_bytes(first)
    )


def test_a_set_that_a_codec_fails_on_stays_retrievable_and_shows_the_error(archive, monkeypatch):
    monkeypatch.setattr(Setnet, "encode", lambda *_: 1 / 0)
    datasets = store_all(archive, series())
    (job_id,) = due_jobs(archive)
    for _ in range(jobs.ATTEMPTS_BEFORE_FAILED):
        assert search.stats(archive).failed_jobs == 0
        with archive.catalog.write() as connection:
            jobs.restart(connection)
        runner.run_job(archive, job_id)
    assert search.stats(archive).failed_jobs == 1
    assert rows(archive, tables.sets)[0].error == "division by zero"
    assert_all_come_back(archive, datasets)


def test_a_pack_that_storage_alters_is_dropped_and_the_originals_stay(archive, monkeypatch):
    datasets, put = store_all(archive, series()), archive.store.put

    def faulty_put(key, draft):
        draft.file.seek(100)
        draft.file.write(b"rot")
        put(key, draft)

    monkeypatch.setattr(archive.store, "put", faulty_put)
    runner.run_job(archive, *due_jobs(archive))
    assert "did not read back" in rows(archive, tables.sets)[0].error
    assert [key.partition("/")[0] for key in stored_objects(archive)] == ["originals"] * 10
    assert_all_come_back(archive, datasets)


def test_a_damaged_original_never_ends_as_if_it_were_whole(archive):
    (dataset,) = store_all(archive, [image(phantom((900, 900)))])
    found = lookup(archive, dataset.SOPInstanceUID)
    spoil(archive, found.object_key, 5000)
    sent = []
    with pytest.raises(DamageError, match=dataset.SOPInstanceUID):
        sent.extend(read_instance.chunks(archive, found))
    assert sum(map(len, sent)) < found.size
