import hashlib
import re
import struct
from pathlib import Path

import numpy as np
import pytest
from pydicom import uid

from tests.dimse.clients import dcmtk, getscu, key_options, move, peer, study_of
from tests.support.objects import file_bytes, image, instance
from tests.support.tools import free_port

MEBIBYTES = 520


def peak_mebibytes(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) >> 10


def dataset_digest(path):
    with path.open("rb") as file:
        file.seek(144 + int.from_bytes(file.read(144)[140:], "little"))
        return hashlib.file_digest(file, "sha256").digest()


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="peak memory is read from /proc")
def test_memory_does_not_grow_with_an_object_in_or_out(start_server, tmp_path):
    port = free_port()
    server = start_server(peer("VIEWER", ["store", "retrieve"], port), dicom_port=port, cache_megabytes=16)
    dataset, source = instance(SOPClassUID=uid.EncapsulatedPDFStorage), tmp_path / "large.dcm"
    with source.open("wb") as file:
        file.write(file_bytes(dataset) + struct.pack("<HH2s2xI", 0x0042, 0x0011, b"OB", MEBIBYTES << 20))
        for number in range(MEBIBYTES):
            file.write(np.random.default_rng(number).bytes(1024) * 1024)
    server.stow([small := image()])
    server.wait_packed()
    server.restart()  # Once it has decoded something it has loaded its kernels, which are not to count as growth.
    getscu(server, tmp_path / "small", "-S", *key_options("STUDY", StudyInstanceUID=small.StudyInstanceUID))
    listener = server.children()["listener"]
    before = peak_mebibytes(listener)

    dcmtk("storescu", server, files=[source])
    # The archive is its own destination here, and answers success only to the very bytes that it holds.
    assert move(server, study_of(dataset))[0].Status == 0
    server.wait_packed()
    keys = key_options("STUDY", StudyInstanceUID=dataset.StudyInstanceUID)
    (returned,) = getscu(server, tmp_path / "out", "-S", *keys).values()

    assert dataset_digest(returned) == dataset_digest(source)
    assert peak_mebibytes(listener) - before < MEBIBYTES / 3
    source.unlink()
    returned.unlink()
