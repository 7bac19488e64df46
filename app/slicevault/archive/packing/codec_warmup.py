"""Gets the codecs' kernels compiled, or loaded from their cache, before anybody waits for them."""

import functools
import struct
from collections.abc import Collection
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

import slicecodecs
from slicecodecs.auto import CANDIDATES
from slicecodecs.guides import GUIDED_CODEC
from slicecodecs.registry import AUTO
from slicevault.archive.handle import Archive
from slicevault.archive.packing.rule_matching import DEFAULT_RULE
from slicevault.catalog import instances, packs
from slicevault.dicom.file.transfer_syntaxes import REBUILT_FROM_SAMPLES
from slicevault.settings import Settings

RECIPES = "recipes"  # Among codecs' ids, it stands for the encoders that rebuild compressed frames.
_RECENT = 20_000  # instances, which show whether this archive holds any such

# By family. setnet's efforts share their kernels, and SRC has one that only registration uses.
_OPTIONS: dict[str, dict[str, Any]] = {"setnet": {"effort": "fast"}, "src": {"register": True}}


def exercise_volumes() -> list[NDArray[np.uint16]]:
    """One large and noisy enough that a codec uses all its stages, and a tiny one for setnet's pattern mode."""
    ramp = np.indices((2, 192, 192)).sum(axis=0) * 4
    noisy = (ramp + np.random.default_rng(0).normal(100, 1 + ramp / 100)).astype(np.uint16)
    return [noisy, noisy[:, :32, :32].copy()]


def compile_kernels(codec_ids: Collection[str]) -> None:
    for codec_id in CANDIDATES:
        if codec_id in codec_ids or AUTO in codec_ids:
            _exercise(codec_id)
    if RECIPES in codec_ids or AUTO in codec_ids:
        _exercise_recipes()


@functools.cache
def _exercise(codec_id: str) -> None:
    options = _OPTIONS.get(codec_id.partition("-")[0], {})
    for volume in exercise_volumes():
        slicecodecs.decode(slicecodecs.encode(volume, codec_id, threads=1, **options), threads=1)
    if codec_id == GUIDED_CODEC:
        small = exercise_volumes()[1]
        slicecodecs.encode(small, guide=small, threads=1, **options)


@functools.cache
def _exercise_recipes() -> None:
    image = exercise_volumes()[1][0]
    rle = struct.pack("<16I", 1, 64, *bytes(14)) + b"\xfd\x01"
    slicecodecs.split_frame(rle, (2, 2, 1), threads=1)
    for frame in (
        imagecodecs.jpeg8_encode(image, lossless=True, predictor=1, bitspersample=16),
        imagecodecs.jpegls_encode(image),
        imagecodecs.jpeg2k_encode(image, codecformat="j2k", reversible=True),
    ):
        slicecodecs.split_frame(bytes(frame), threads=1)


def codecs_to_write(settings: Settings) -> set[str]:
    return {DEFAULT_RULE.codec, *(rule.codec for rule in settings.rules)}


def codecs_to_read(archive: Archive) -> set[str]:
    with archive.catalog.read() as connection:
        held = {syntax for each in instances.recent_syntaxes(connection, _RECENT).values() for syntax in each}
        return packs.codecs_in_use(connection) | ({RECIPES} if held & REBUILT_FROM_SAMPLES else set())
