"""A near-lossless set stays small when it is packed again."""

import numpy as np
import pytest

from slicevault.archive.jobs import admin_requests
from slicevault.catalog import jobs, tables
from tests.codecs.volumes import phantom, white_noise
from tests.storage.plain import files_in
from tests.support.archives import ADMIN, fetch, pack_all, remove, rows, snapshot, spoil, store
from tests.support.objects import series

VOLUME = phantom((32, 64, 64), noise=8)


def packed(open_archive, volume=VOLUME, **rule):
    archive, datasets = open_archive(rules=[{"max_error": 2, **rule}]), series(volume)
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    return archive, datasets


def held(archive, datasets):
    return [fetch(archive, each.SOPInstanceUID) for each in datasets]


def lossy_groups(archive):
    [own] = rows(archive, tables.sets)
    pack = archive.pack(own.pack_key)
    heads = [pack.pixels(2 + number).decoder.head for number in range(len(pack.index.streams))]
    return [group for head in heads if head.layout.max_error for group in head.groups if group.length]


@pytest.mark.parametrize("codec", ["setnet", "spiht3d", "dpcm"])
def test_a_deletion_touches_only_its_own_group(open_archive, codec):
    archive, datasets = packed(open_archive, codec=codec)
    before, groups, size = held(archive, datasets), lossy_groups(archive), rows(archive, tables.sets)[0].stored_bytes
    for place in (11, 9):
        remove(archive, datasets.pop(place))
        del before[place]
        pack_all(archive)
        assert held(archive, datasets) == before
    assert len(set(groups) & set(lossy_groups(archive))) == len(groups) - 1
    assert rows(archive, tables.sets)[0].stored_bytes < 1.2 * size


def test_the_page_is_enough_to_read_such_a_pack(open_archive):
    archive, datasets = packed(open_archive)
    remove(archive, datasets.pop(11))
    pack_all(archive)
    assert sorted(files_in(snapshot(archive)[rows(archive, tables.sets)[0].pack_key])) == sorted(
        held(archive, datasets)
    )


@pytest.mark.parametrize("codec", ["src-centroid", "setnet"])
def test_a_model_that_shows_the_deleted_image_is_not_carried(open_archive, codec):
    repeats = np.stack([white_noise((64, 64), np.uint8, n % 16) for n in range(96)]) + phantom((96, 64, 64)) // 500
    archive, datasets = packed(open_archive, repeats.astype(np.int16), codec=codec)
    assert archive.pack(rows(archive, tables.sets)[0].pack_key).pixels(2).decoder.codec.holds_images
    remove(archive, datasets.pop())
    pack_all(archive)
    assert lossy_groups(archive) == []


@pytest.mark.parametrize("kind", [jobs.REPAIR, jobs.REPACK, jobs.PACK])
def test_with_nothing_deleted_every_group_is_carried_even_out_of_a_damaged_pack(open_archive, kind):
    archive, datasets = packed(open_archive, codec="src-centroid")
    before, groups, [own] = held(archive, datasets), lossy_groups(archive), rows(archive, tables.sets)
    spoil(archive, own.pack_key, 2000)
    with archive.catalog.write() as connection:
        connection.execute(tables.sets.update().values(pack_version=None))
        jobs.add(connection, kind, own.id)
    pack_all(archive)
    assert rows(archive, tables.sets)[0].pack_key != own.pack_key
    assert (held(archive, datasets), lossy_groups(archive)) == (before, groups)


def test_another_codec_that_the_admin_asks_for_codes_the_same_pixels_afresh(open_archive):
    archive, datasets = packed(open_archive, codec="dpcm")
    before = held(archive, datasets)
    admin_requests.request_packing(archive, ADMIN, 1, "smar", {})
    pack_all(archive)
    assert (held(archive, datasets), rows(archive, tables.sets)[0].codec) == (before, "smar")
