"""Each process's peak memory on the largest work: `python -m tests.benchmarks.memory [CASE...]`. Linux only."""

import contextlib
import hashlib
import re
import struct
import sys
import tempfile
import threading
from pathlib import Path

import imagecodecs
import numpy as np
import psutil
from pydicom import uid
from pydicom.encaps import itemize_fragment

from tests.codecs.volumes import phantom
from tests.support.compressed import LOSSLESS_ENCODERS
from tests.support.objects import file_bytes, image, new_uid, series
from tests.support.server import Server, resource_path


def full_set(dtype):
    """Just under 256 MiB, in one series."""
    volume, count = phantom((16, 512, 512), dtype), 1020 // np.dtype(dtype).itemsize
    for dataset in series([volume[n % 16] for n in range(count)]):
        yield dataset, [file_bytes(dataset)]


def large_object():
    frames = phantom((16, 512, 512))
    dataset = image(frames, NumberOfFrames=2048, PixelData=None, SOPInstanceUID=new_uid())
    start = file_bytes(dataset) + struct.pack("<HH2s2xI", 0x7FE0, 0x0010, b"OW", 1 << 30)
    yield dataset, [start, *[frames.tobytes()] * 128]


def encapsulated(frames, streams, count, syntax, **attributes):
    """One object of `count` frames, which are the streams over and over."""
    count -= count % len(streams)
    dataset = image(frames, colour=frames.ndim == 4, NumberOfFrames=count, PixelData=None, **attributes)
    dataset.file_meta.TransferSyntaxUID = syntax
    start = file_bytes(dataset) + struct.pack("<HH2s2xI", 0x7FE0, 0x0010, b"OB", 0xFFFFFFFF) + itemize_fragment(b"")
    items = b"".join(itemize_fragment(bytes(each) + bytes(len(each) % 2)) for each in streams)
    yield dataset, [start, *[items] * (count // len(streams)), struct.pack("<HHI", 0xFFFE, 0xE0DD, 0)]


def slide():
    tiles = np.stack([phantom((16, 512, 512), np.uint8, seed) for seed in range(3)], -1)
    streams = [imagecodecs.jpeg8_encode(tile, 95, subsampling="422") for tile in tiles]
    count = (16 << 30) // sum(map(len, streams))
    return encapsulated(tiles, streams, count, uid.JPEGBaseline8Bit, PhotometricInterpretation="YBR_FULL_422")


def lossless_object():
    frames = phantom((16, 512, 512))
    return encapsulated(frames, list(map(LOSSLESS_ENCODERS[uid.JPEGLosslessSV1], frames)), 2048, uid.JPEGLosslessSV1)


CASES = {
    "16-bit": lambda: full_set(np.int16),
    "8-bit": lambda: full_set(np.uint8),
    "1-GiB": large_object,
    "slide": slide,
    "lossless-JPEG": lossless_object,
}


def watch(server, peaks, done):
    """The kernel keeps each peak. We look often only because a worker's child may be replaced."""
    while not done.wait(0.1):
        with contextlib.suppress(OSError, TypeError, psutil.Error):
            for role, child in server.children().items():
                for process in (child, *child.children(recursive=True)):
                    kilobytes = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
                    peaks[role] = max(peaks.get(role, 0), round(kilobytes * 1024 / 1e6))


def main(folder, name):
    server, peaks, done, sent = Server(folder, quiet_seconds=3600).start(), {}, threading.Event(), {}
    threading.Thread(target=watch, args=[server, peaks, done], daemon=True).start()
    try:
        for dataset, chunks in CASES[name]():
            server.http.post("/api/v1/instances", content=iter(chunks)).raise_for_status()
            digest = sent[dataset.StudyInstanceUID, dataset.SeriesInstanceUID, dataset.SOPInstanceUID] = (
                hashlib.sha256()
            )
            for chunk in chunks:
                digest.update(chunk)
        server.http.post("/api/v1/sets/pack")
        server.wait_packed()
        for uids, expected in sent.items():
            digest, accept = hashlib.sha256(), {"Accept": "application/dicom; transfer-syntax=*"}
            with server.http.stream("GET", resource_path(*uids), headers=accept) as reply:
                for chunk in reply.iter_bytes():
                    digest.update(chunk)
            assert digest.digest() == expected.digest()
        stats = server.stats()
        sizes = f"{stats['original_bytes']} bytes, stored as {stats['stored_bytes']} in {stats['sets']} set,"
        print(f"{name}: {sizes} came back exactly. Peak MB: {peaks}")
    finally:
        done.set()
        server.stop()


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), case)
