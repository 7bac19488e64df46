import imagecodecs
import numpy as np
from pydicom import uid

from tests.codecs.volumes import phantom
from tests.storage.plain import files_in
from tests.support.archives import pack_all, snapshot, store
from tests.support.compressed import RECOMPRESSED, compressed, compressed_series
from tests.support.objects import file_bytes, image, instance, series
from tests.support.scans import reconstructions, study_of


def test_the_page_is_enough_to_read_a_pack(archive):
    datasets = [
        *series(syntax=uid.ExplicitVRBigEndian),
        *compressed_series(phantom((7, 48, 56)), [None, *RECOMPRESSED]),
        compressed(phantom((3, 48, 56)), uid.JPEGLSLossless, fragments=3),
        compressed(phantom((2, 200, 200), np.uint8), uid.JPEGBaseline8Bit, imagecodecs.jpeg8_encode),
        *(each for own in study_of(*reconstructions()[::2]) for each in own[1:]),
        image(np.moveaxis(phantom((3, 40, 44), np.uint8), 0, -1), colour=True, PlanarConfiguration=1),
        instance(EncapsulatedDocument=bytes(range(256)) * 30_000 + np.random.default_rng(0).bytes(2 << 20)),
    ]
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    assert sorted(file for pack in snapshot(archive).values() for file in files_in(pack)) == sorted(
        map(file_bytes, datasets)
    )
