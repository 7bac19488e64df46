"""No request waits for a kernel: a server that has started compiles and loads nothing more."""

import subprocess
import sys

import numpy as np
import pytest
from pydicom import uid

from slicecodecs.auto import CANDIDATES
from tests.codecs.test_golden import STREAMS
from tests.codecs.volumes import phantom
from tests.support.archives import pack_all, store
from tests.support.objects import image, series

SERVER = """
import gc, pathlib, sys, numpy, slicecodecs
from numba.core.dispatcher import Dispatcher
from slicevault.archive.handle import Archive
from slicevault.archive.monitoring import heartbeat
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import instances
from slicevault.settings import Settings

def kernels():
    found = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {(each.__name__, signature) for each in found for signature in each.overloads}

archive = Archive(Settings.model_validate_json(sys.stdin.read()))
heartbeat.start_heartbeat(archive, "api")
ready, stored = kernels(), list(instances.every(archive.catalog))
for instance in stored:
    read_instance.check(archive, instance)
for path in map(pathlib.Path, sys.argv[1:]):
    slicecodecs.decode(path.read_bytes(), guide=numpy.load(path.with_suffix(".npz")).get("guide"))
print(len(stored), bool(ready), sorted(map(str, kernels() - ready)))
"""


def kinds_of_image(description):
    yield from series(phantom((3, 150, 160), np.int16), SeriesDescription=description)
    yield from series(phantom((2, 20, 24), np.uint8), SeriesDescription=description)
    yield image(phantom((200, 180)), uid.ExplicitVRBigEndian, SeriesDescription=description)
    yield image(np.moveaxis(phantom((3, 130, 140), np.uint8), 0, -1), colour=True, SeriesDescription=description)


@pytest.mark.slow
def test_every_stored_pack_decodes_with_the_kernels_that_a_server_starts_with(open_archive):
    rules = [{"match": {"SeriesDescription": codec}, "codec": codec} for codec in CANDIDATES]
    rules += [{"match": {"SeriesDescription": effort}, "effort": effort} for effort in ("fast", "max")]
    rules += [{"match": {"SeriesDescription": "near"}, "max_error": 2}]
    archive = open_archive(rules=rules)
    datasets = [each for rule in rules for each in kinds_of_image(rule["match"]["SeriesDescription"])]
    for dataset in datasets:
        store(archive, dataset)
    pack_all(archive)
    settings = archive.settings.model_dump_json()
    command = [sys.executable, "-c", SERVER, *STREAMS]  # The golden streams reach every branch of the decoders.
    started = subprocess.run(command, input=settings, text=True, stdout=subprocess.PIPE, check=True)
    assert started.stdout.strip() == f"{len(datasets)} True []"
