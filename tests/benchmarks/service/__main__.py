"""`python -m tests.benchmarks.service SERIES [CASE...]`, as root, with DCMTK, Orthanc and its DICOMweb plugin."""

import argparse
import os
import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

from tests.benchmarks.service.cases import CASES
from tests.support.namespace import own_network


def report(rows):
    rounds = defaultdict(list)
    for what, ours, other in rows:
        rounds[what].append((ours, other, ours / other))
    for what, figures in rounds.items():
        ours, other, ratios = zip(*figures, strict=True)
        times = " | ".join(f"{1000 * statistics.median(each):,.1f}" for each in (ours, other))
        print(f"| {what} | {times} | {statistics.median(ratios):.2f} | {min(ratios):.2f} to {max(ratios):.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Times the archive beside Orthanc, and prints medians of rounds.")
    parser.add_argument("series", type=Path, help="a folder of single-frame slices")
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    os.environ["TCP_NODELAY"] = "1"  # for DCMTK, in storescu and in Orthanc
    print("| Work | Ours, ms | Other, ms | Ours ÷ other | Range |\n|---|--:|--:|--:|--:|")
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch, own_network():
            report(CASES[name](arguments.series, Path(scratch), arguments.rounds))
