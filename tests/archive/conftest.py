import pytest

from slicevault.catalog import tables
from slicevault.storage.pack.format import FIRST_STREAM
from tests.codecs.volumes import phantom
from tests.support.archives import pack_all, rows, ruin_group, store
from tests.support.objects import series


@pytest.fixture
def packed(archive):
    datasets = series(phantom((20, 40, 40)))
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    return datasets


@pytest.fixture
def damaged(archive, packed):
    """The instances of one group, which parity cannot mend."""
    key = rows(archive, tables.sets)[0].pack_key
    pixels = archive.pack(key).pixels(FIRST_STREAM)
    ruin_group(archive, key, 1)
    return packed[pixels.decoder.boxes[1].index[0]]
