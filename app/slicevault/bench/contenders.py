"""Our codecs and their peers behind one interface, each on a single thread."""

import contextlib
import importlib.util
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np
import zstandard
from numpy.typing import NDArray

import slicecodecs
from slicecodecs.encoder import check_request
from slicecodecs.options import suggest

BASELINE, SPEED_BASELINE = "JPEG-LS", "JPEG 2000"

Encode = Callable[[NDArray[Any], int], list[bytes]]  # from a volume and an error bound


@dataclass(frozen=True)
class Contender:
    name: str
    encode: Encode
    decode: Callable[[bytes], NDArray[Any]]
    near_lossless: bool = False
    ours: bool = False


def ours(text: str) -> Contender:
    """From an id and any options, such as `setnet:effort=max`."""
    codec, *pairs = text.strip().split(":")
    options = {name: _value(value) for name, _, value in (pair.partition("=") for pair in pairs)}
    codec_id, _ = check_request(codec, 0, options)
    return Contender(
        ":".join([codec_id, *pairs]),
        lambda volume, bound: [slicecodecs.encode(volume, codec_id, bound, threads=1, **options)],
        lambda data: slicecodecs.decode(data, threads=1),
        near_lossless=True,
        ours=True,
    )


def _value(text: str) -> Any:
    with contextlib.suppress(ValueError):
        return json.loads(text)
    return text


def _by_slice(encode: Callable[..., Any], **options: Any) -> Encode:
    return lambda volume, _: [encode(image, **options) for image in volume]


def _tomoz_encode(volume: NDArray[Any], _: int) -> list[bytes]:
    import tomoz

    if volume.ndim == 4:
        raise ValueError("Tomoz takes no colour")
    return [tomoz.encode(volume, threads=1)]


def _tomoz_decode(data: bytes) -> NDArray[Any]:
    import tomoz

    return tomoz.decode(data, threads=1)


PEERS = {
    "jpeg-ls": Contender(
        BASELINE,
        lambda volume, bound: [bytes(imagecodecs.jpegls_encode(image, level=bound)) for image in volume],
        imagecodecs.jpegls_decode,
        near_lossless=True,
    ),
    "jpeg2000": Contender(
        SPEED_BASELINE, _by_slice(imagecodecs.jpeg2k_encode, reversible=True, numthreads=1), imagecodecs.jpeg2k_decode
    ),
    "htj2k": Contender("HTJ2K", _by_slice(imagecodecs.htj2k_encode, reversible=True), imagecodecs.htj2k_decode),
    "jpeg-xl": Contender(
        "JPEG XL e7",
        _by_slice(imagecodecs.jpegxl_encode, lossless=True, effort=7, numthreads=1),
        lambda data: imagecodecs.jpegxl_decode(data, numthreads=1),
    ),
    "zstd": Contender(
        "zstd 9",
        _by_slice(lambda image: zstandard.compress(image.tobytes(), 9)),
        lambda data: np.frombuffer(zstandard.decompress(data), np.uint8),
    ),
    "tomoz": Contender("Tomoz", _tomoz_encode, _tomoz_decode),
}


def peers(names: str | None) -> list[Contender]:
    """From a list split by commas. By default, all that are installed."""
    installed = [key for key in PEERS if key != "tomoz" or importlib.util.find_spec("tomoz")]
    wanted = installed if names is None else [name.strip().lower() for name in names.split(",") if name.strip()]
    for name in wanted:
        if name not in installed:
            hint = "Install slicevault's `bench` extra." if name in PEERS else suggest(name, PEERS, "peers")
            raise slicecodecs.OptionError(f"There is no peer {name!r}. {hint}")
    return [PEERS[name] for name in wanted]
