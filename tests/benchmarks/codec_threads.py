"""How much faster setnet is on two threads than on one: python -m tests.benchmarks.codec_threads SERIES...

The two take turns, and a figure is the median of their ratios by the clock. Both cores have to be idle.
Virtual cores may share one real core, so the last column is the machine's own limit: what two processes that
share nothing gain over one.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import slicecodecs
from slicevault.archive.packing.codec_warmup import compile_kernels
from slicevault.archive.tally import Tally
from slicevault.bench.volumes import volumes_in


def seconds(work, *arguments, **options):
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started


def decode_alone(data):
    return seconds(slicecodecs.decode, data, threads=1)


def decoding_gains(data, processes):
    one, two = decode_alone(data), seconds(slicecodecs.decode, data, threads=2)
    return one / two, sum(one / each for each in processes.map(decode_alone, [data, data]))


def encoding_gain(volume):
    return seconds(slicecodecs.encode, volume, threads=1) / seconds(slicecodecs.encode, volume, threads=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", nargs="+", type=Path)
    arguments = parser.parse_args()
    compile_kernels(["setnet"])
    print("| Series | Encode | Decode | Two processes |\n|---|--:|--:|--:|")
    with ProcessPoolExecutor(2) as processes:
        for volume in volumes_in(arguments.series, Tally()):
            data = slicecodecs.encode(volume.values)
            encode = np.median([encoding_gain(volume.values) for _ in range(3)])
            decode, limit = np.median([decoding_gains(data, processes) for _ in range(15)], axis=0)
            print(f"| {volume.name} | {encode:.2f} | {decode:.2f} | {limit:.2f} |", flush=True)


if __name__ == "__main__":
    main()
