"""setnet against the smaller of JPEG XL and Tomoz, image by image: python -m tests.benchmarks.codec_rivals DIR...

Each DICOM file that pydicom can decode is a volume of its own, single-bit ones included. Duplicates count once.
"""

import argparse
import contextlib
import hashlib
import statistics
import warnings
from pathlib import Path

import numpy as np
import pydicom

from slicevault.bench.contenders import PEERS, ours
from slicevault.bench.volumes import MOST_SAMPLES

RIVALS = PEERS["jpeg-xl"], PEERS["tomoz"]


def volume_of(path):
    """As `slicevault bench` has them, from zero up. None if the file has no such image."""
    try:
        with warnings.catch_warnings(action="ignore"):
            dataset = pydicom.dcmread(path, force=True)
            pixels, samples = dataset.pixel_array, dataset.SamplesPerPixel
    except Exception:  # pydicom and its plugins raise what they like.
        return None
    if pixels.dtype.itemsize > 2:
        return None
    frames = pixels.reshape(-1, dataset.Rows, dataset.Columns, *[samples] * (samples > 1))
    values = frames[: max(1, MOST_SAMPLES // frames[0].size)].astype(np.int32)
    values -= values.min()
    return values.astype(np.uint8 if values.max() < 256 else np.uint16, "C")


def size(contender, volume):
    return sum(map(len, contender.encode(volume, 0)))


def best_rival(volume):
    sizes = []
    for rival in RIVALS:
        with contextlib.suppress(ValueError):  # Tomoz takes no colour.
            sizes.append((size(rival, volume), rival.name))
    return min(sizes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    paths = sorted(path for folder in parser.parse_args().folders for path in folder.rglob("*") if path.is_file())
    print("| File | Shape | Bytes | Best rival | Its bytes | Ratio |\n|---|---|--:|---|--:|--:|")
    ratios = {}
    for path in paths:
        volume = volume_of(path)
        if volume is not None and (key := (volume.shape, hashlib.sha256(volume).digest())) not in ratios:
            own, (theirs, name) = size(ours("setnet"), volume), best_rival(volume)
            ratios[key] = own / theirs
            print(f"| {path.name} | {volume.shape} | {own} | {name} | {theirs} | {own / theirs:.3f} |", flush=True)
    larger, mean = sum(ratio > 1 for ratio in ratios.values()), statistics.geometric_mean(ratios.values())
    print(f"\nLarger on {larger} of {len(ratios)}. The geometric mean is {mean:.3f}.")


if __name__ == "__main__":
    main()
