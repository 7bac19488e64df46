"""JPEG-LS and JPEG 2000 on a trial's sample: what other archives would store."""

import functools
import time
from typing import Any

import imagecodecs
import numpy as np

from slicevault.archive.trials.sample_frames import Sample

_CODECS: dict[str, tuple[Any, Any]] = {
    # Noise grows, and the default buffer has no room for that.
    "JPEG-LS": (lambda frame: imagecodecs.jpegls_encode(frame, out=4 * frame.nbytes + 1024), imagecodecs.jpegls_decode),
    "JPEG 2000": (
        functools.partial(imagecodecs.jpeg2k_encode, reversible=True, codecformat="j2k", numthreads=1),
        functools.partial(imagecodecs.jpeg2k_decode, numthreads=1),
    ),
}


def measure_standards(sample: Sample) -> list[dict[str, Any]]:
    """Lossless, frame by frame. One that cannot code these frames is left out."""
    # JPEG-LS has no sign, and would see a jump wherever values cross zero.
    volume = sample.volume.astype(np.int32) - min(0, int(sample.volume.min()))
    volume = volume.astype(f"u{sample.volume.itemsize}")
    frames = volume[..., 0] if volume.shape[3] == 1 else volume
    measures = []
    for name, (encode, decode) in _CODECS.items():
        try:
            started = time.perf_counter()
            streams = [encode(frame) for frame in frames]
            between = time.perf_counter()
            decoded = [decode(stream) for stream in streams]
        except (RuntimeError, ValueError):
            continue
        seconds = {"encode_seconds": between - started, "decode_seconds": time.perf_counter() - between}
        if np.array_equal(decoded, frames):
            measures.append({"codec": name, "estimated_bytes": sample.estimate(sum(map(len, streams))), **seconds})
    return measures
