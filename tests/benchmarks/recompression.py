"""Series compressed by DCMTK and GDCM, against the native ones: `python -m tests.benchmarks.recompression SERIES...`

For each: the stored size against the native series' and against the compressed files', and the time to read it cold.
"""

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
from slicevault.archive.import_export.pack_folders import pack_files
from slicevault.settings import Rule
from slicevault.storage.cache import ByteCache
from slicevault.storage.folder import FolderStore
from slicevault.storage.pack.reader import Pack

TOOLS = {
    "native": ["gdcmconv", "--raw"],
    "JPEG lossless": ["dcmcjpeg"],
    "JPEG-LS": ["dcmcjpls"],
    "RLE": ["dcmcrle"],
    "JPEG 2000": ["gdcmconv", "--j2k"],
}
ROUNDS = 5


def convert(tool, source, target):
    target.mkdir()
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(lambda path: subprocess.run([*tool, path, target / path.name], check=True), source.iterdir()))
    return target


def seconds_to_read(packs):
    started = time.perf_counter()
    with ThreadPoolExecutor(usable_cores()) as pool:
        for path in sorted(packs.iterdir()):
            pack = Pack(FolderStore(packs), path.name, ByteCache(512 << 20), pool)
            for member in range(len(pack.index.members)):
                for _ in pack.checked_chunks(member):
                    pass
    return time.perf_counter() - started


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
    packs = {name: scratch / f"{name} packs" for name in folders}
    tallies = {name: pack_files(folder, packs[name], Rule(), lambda *_: None) for name, folder in folders.items()}
    rounds = [{name: seconds_to_read(folder) for name, folder in packs.items()} for _ in range(ROUNDS)]
    for name, tally in tallies.items():
        print(
            f"| {series.name} | {name} | {tally.stored_bytes / tallies['native'].stored_bytes:.3f} "
            f"| {tally.stored_bytes / tally.original_bytes:.3f} "
            f"| {statistics.median(each[name] / each['native'] for each in rounds):.2f} |",
            *tally.notes[:1],
            flush=True,
        )
    middle = sorted(folders["JPEG 2000"].iterdir())[len(list(series.iterdir())) // 2]
    print(f"Our JPEG 2000 encoder is {speed_against_openjpeg(middle):.2f} times as fast as OpenJPEG's.", flush=True)


if __name__ == "__main__":
    print("| Series | Arrives as | Stored ÷ native's | Stored ÷ received | Time to read ÷ native's |")
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(name), Path(folder))
