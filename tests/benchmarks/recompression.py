"""Series compressed by DCMTK and GDCM, against the native ones: `python -m tests.benchmarks.recompression SERIES...`

For each: the stored size against the native series' and against the compressed files', and the time to read it cold.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import pydicom

from slicecodecs import join_frame, split_frame
from slicecodecs.threads import usable_cores
from slicevault.archive.retrieval import search
from tests.support.archives import pack_all, store
from tests.support.server import AS_RECEIVED, TOKEN, resource_path, uids_of
from tests.support.web import serving

TOOLS = {
    "native": ["gdcmconv", "--raw"],
    "JPEG lossless": ["dcmcjpeg"],
    "JPEG-LS": ["dcmcjpls"],
    "RLE": ["dcmcrle"],
    "JPEG 2000": ["gdcmconv", "--j2k"],
}
ROUNDS = 7


def convert(tool, source, target):
    target.mkdir()
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(lambda path: subprocess.run([*tool, path, target / path.name], check=True), source.iterdir()))
    return target


def seconds_to_read(web, path):
    """By curl, with nothing in the archive's cache."""
    web.archive.cache.discard_where(lambda _: True)
    command = ["curl", "-sSf", "--noproxy", "*", "-o", os.devnull, "-w", "%{time_total}", "-u", f":{TOKEN}"]
    return float(subprocess.check_output([*command, "-H", f"Accept: {AS_RECEIVED}", web.url + path]))


def speed_against_openjpeg(path):
    """Of one frame on one core. Both include the transform and the packets."""
    frame = next(pydicom.encaps.generate_frames(pydicom.dcmread(path).PixelData, number_of_frames=1))
    samples, recipe = split_frame(frame)

    def least(work):
        times = []
        for _ in range(ROUNDS):
            started = time.thread_time()
            work()
            times.append(time.thread_time() - started)
        return min(times)

    theirs = least(lambda: imagecodecs.jpeg2k_encode(samples, codecformat="j2k", reversible=True, numthreads=1))
    return theirs / least(lambda: join_frame(samples, recipe, threads=1))


def measure(series, scratch):
    first = next(series.iterdir())
    is_native = not pydicom.dcmread(first, stop_before_pixels=True).file_meta.TransferSyntaxUID.is_compressed
    folders = {"native": series if is_native else convert(TOOLS["native"], series, scratch / "native")}
    folders |= {name: convert(tool, folders["native"], scratch / name) for name, tool in list(TOOLS.items())[1:]}
    path = resource_path(*uids_of(pydicom.dcmread(first, stop_before_pixels=True))[:2])
    with contextlib.ExitStack() as stack:
        sites = {name: stack.enter_context(serving(scratch / f"{name} archive")) for name in folders}
        for name, web in sites.items():
            for file in folders[name].iterdir():
                store(web.archive, file.read_bytes())
            pack_all(web.archive)
        rounds = [{name: seconds_to_read(web, path) for name, web in sites.items()} for _ in range(ROUNDS)]
        stats = {name: search.stats(web.archive) for name, web in sites.items()}
    for name, own in stats.items():
        print(
            f"| {series.name} | {name} | {own.stored_bytes / stats['native'].stored_bytes:.3f} "
            f"| {own.stored_bytes / own.original_bytes:.3f} "
            f"| {statistics.median(each[name] / each['native'] for each in rounds):.2f} |",
            flush=True,
        )
    middle = sorted(folders["JPEG 2000"].iterdir())[len(list(series.iterdir())) // 2]
    print(f"Our JPEG 2000 encoder is {speed_against_openjpeg(middle):.2f} times as fast as OpenJPEG's.", flush=True)


if __name__ == "__main__":
    print("| Series | Arrives as | Stored ÷ native's | Stored ÷ received | Time to read ÷ native's |")
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(name), Path(folder))
