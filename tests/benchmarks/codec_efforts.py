"""setnet's efforts beside JPEG-LS and JPEG 2000, on one core: python -m tests.benchmarks.codec_efforts SERIES...

The contenders take turns. A speed is the median over the rounds of its ratio to the peer in the same round.
"""

import argparse
import statistics
from collections import defaultdict
from pathlib import Path

import numpy as np

from slicevault.archive.packing.codec_warmup import compile_kernels
from slicevault.archive.tally import Tally
from slicevault.bench.contenders import PEERS, ours
from slicevault.bench.measuring import measure
from slicevault.bench.volumes import volumes_in

EFFORTS = {effort: ours(f"setnet:effort={effort}") for effort in ("fast", "default", "max")}
HEADINGS = "Series", "Effort", "Size ÷ JPEG-LS", "Decode ÷ JPEG-LS", "Decode ÷ JPEG 2000", "Encode ÷ JPEG 2000"


def one_round(volume):
    """For each effort, a figure under each heading."""
    order = EFFORTS["fast"], PEERS["jpeg-ls"], EFFORTS["default"], PEERS["jpeg2000"], EFFORTS["max"]
    fast, jpeg_ls, default, jpeg_2000, most = (measure(contender, volume, 0) for contender in order)
    return [
        (
            each.bytes / jpeg_ls.bytes,
            each.decode_mpixels_per_second / jpeg_ls.decode_mpixels_per_second,
            each.decode_mpixels_per_second / jpeg_2000.decode_mpixels_per_second,
            each.encode_mpixels_per_second / jpeg_2000.encode_mpixels_per_second,
        )
        for each in (fast, default, most)
    ]


def show(name, figures):
    for effort, (size, *speeds) in zip(EFFORTS, figures, strict=True):
        print(f"| {name} | {effort} | {size:.3f} |", *(f"{speed:.2f} |" for speed in speeds), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    compile_kernels(["setnet"])
    print("|", " | ".join(HEADINGS), "|\n|---|---|--:|--:|--:|--:|")
    by_modality = defaultdict(list)
    for volume in volumes_in(arguments.series, Tally()):
        figures = np.median([one_round(volume) for _ in range(arguments.rounds)], axis=0)
        by_modality[volume.modality].append(figures)
        show(volume.name, figures)
    for modality, series in by_modality.items():
        show(f"{modality}, mean of {len(series)}", np.apply_along_axis(statistics.geometric_mean, 0, series))


if __name__ == "__main__":
    main()
