"""Gets the codecs' kernels compiled, or loaded from their cache, before anybody waits for them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select

import slicecodecs
from app.archive.archive import Archive
from app.catalog.tables import sets
from slicecodecs.auto import CANDIDATES
from slicecodecs.registry import AUTO


def exercise_volumes() -> list[NDArray[np.uint16]]:
    """One large and noisy enough that a codec uses all its stages, and a tiny one for setnet's pattern mode."""
    ramp = np.indices((2, 192, 192)).sum(axis=0) * 4
    noisy = (ramp + np.random.default_rng(0).normal(100, 1 + ramp / 100)).astype(np.uint16)
    return [noisy, noisy[:, :32, :32].copy()]


def compile_kernels(codec_ids: Iterable[str]) -> None:
    wanted = set(codec_ids)
    for codec_id in CANDIDATES:
        for volume in exercise_volumes() if codec_id in wanted or AUTO in wanted else ():
            slicecodecs.decode(slicecodecs.encode(volume, codec_id, threads=1), threads=1)


def load_kernels_in_use(archive: Archive) -> None:
    with archive.catalog.read() as connection:
        codec_ids = list(connection.scalars(select(sets.c.codec).distinct()))
    compile_kernels(codec_ids)
