"""Whole streams: the head, then the groups."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import ArrayLike, NDArray

from slicecodecs.arguments import thread_count, whole_number
from slicecodecs.codec import EmbeddedCodec
from slicecodecs.decoder import Decoder
from slicecodecs.encoder import Encoded, encode_parts
from slicecodecs.errors import StreamError
from slicecodecs.guides import checked_guide
from slicecodecs.head import Head, head_length, parse_head
from slicecodecs.registry import codec_class

_LAYERS = 64
_USUAL_MOST_BYTES, _MOST_RATIO = 1 << 31, 1000


def encode(
    volume: ArrayLike,
    codec: str = "setnet",
    max_error: int = 0,
    *,
    runs: Sequence[int] | None = None,
    exact: tuple[int, int] | None = None,
    guide: ArrayLike | None = None,
    threads: int | None = None,
    **options: Any,
) -> bytes:
    """Compress an array of uint8, int8, uint16 or int16.

    Args:
        volume: Shaped (rows, columns), (slices, rows, columns) or, for colour, (slices, rows, columns, samples).
        codec: One of `CODEC_IDS`.
        max_error: No decoded value is further than this from its source, or outside the source's range.
        runs: Lengths of the stretches of like slices, where the volume has several. No group spans two.
        exact: The lowest and highest of a range of values, such as padding, that `max_error` leaves alone.
        guide: For `setnet` and grey images: another volume that shows the same places, such as another reconstruction
            of the scan. The stream does not hold it, and `decode` needs it again.
        threads: By default, one for each core. The bytes do not depend on it.
        options: The codec's own; see docs/codecs.md.

    Raises:
        OptionError: The codec, an option or its value does not exist.
        ValueError: The array has another dtype or shape.
    """
    encoded = encode_parts(volume, codec, max_error, options, runs=runs, exact=exact, guide=guide, threads=threads)
    return joined(encoded)


def joined(encoded: Encoded) -> bytes:
    pieces = (encoded.groups[number][start:stop] for number, start, stop in _pieces(encoded.head))
    return b"".join([encoded.head.to_bytes(), *pieces])


def decode(
    data: bytes, *, guide: ArrayLike | None = None, threads: int | None = None, max_bytes: int | None = None
) -> NDArray[Any]:
    """Return the array that was encoded, with its shape and dtype. Raises StreamError unless the stream is intact.

    A few bytes can describe a huge blank volume, so one of more than `max_bytes` is refused too. By default that is
    2 GiB, or 1,000 times the stream's length if that is more.
    """
    head, groups, missing = _split(bytes(memoryview(data)))
    if missing:
        raise StreamError(f"The stream is truncated: its last {missing} bytes are missing.")
    with _bounded(head, max_bytes):
        decoder = Decoder(head)
        if head.is_guided and guide is not None:
            decoder = decoder.with_guide(checked_guide(guide, head.layout).__getitem__)
        return _as_encoded(decoder.decode_volume(groups, threads=thread_count(threads)), head)


def decode_prefix(data: bytes, *, threads: int | None = None, max_bytes: int | None = None) -> NDArray[Any]:
    """Return the approximation that the start of a `spiht3d` stream gives. It must include the head."""
    head, groups, missing = _split(bytes(memoryview(data)))
    with _bounded(head, max_bytes, missing):
        volume = Decoder(head).decode_volume(groups, threads=thread_count(threads), preview=bool(missing))
    return _as_encoded(volume, head)


@contextlib.contextmanager
def _bounded(head: Head, max_bytes: int | None, missing: int = 0) -> Iterator[None]:
    size = math.prod(head.layout.shape) * head.levels.dtype.itemsize
    if max_bytes is None:
        max_bytes = max(_USUAL_MOST_BYTES, _MOST_RATIO * (sum(group.length for group in head.groups) - missing))
    if size > whole_number("max_bytes", max_bytes, 0):
        raise StreamError(f"The stream holds an array of {size} bytes, and max_bytes is {max_bytes}.")
    try:
        yield
    except MemoryError:
        raise StreamError(f"The stream holds an array of {size} bytes, and there is no memory for it.") from None


def _pieces(head: Head) -> Iterator[tuple[int, int, int]]:
    """(group, start, stop) in stream order. Embedded groups take turns, so that a prefix has some of each."""
    layers = _LAYERS if issubclass(codec_class(head.codec_id), EmbeddedCodec) else 1
    for layer in range(layers):
        for number, group in enumerate(head.groups):
            yield number, group.length * layer**3 // layers**3, group.length * (layer + 1) ** 3 // layers**3


def _split(data: bytes) -> tuple[Head, list[bytes], int]:
    """The head, as much of each group as is there, and the number of bytes that are not."""
    head, at = parse_head(data), head_length(data)
    pieces: list[list[bytes]] = [[] for _ in head.groups]
    for number, start, stop in _pieces(head):
        pieces[number].append(data[at : at + stop - start])
        at += stop - start
    if at < len(data):
        raise StreamError(f"The stream is damaged: {len(data) - at} bytes follow its end.")
    return head, [b"".join(parts) for parts in pieces], at - len(data)


def _as_encoded(volume: NDArray[Any], head: Head) -> NDArray[Any]:
    """With as many dimensions as the array that was encoded had."""
    slices, rows, columns, _ = volume.shape
    return volume.reshape({2: (rows, columns), 3: (slices, rows, columns), 4: volume.shape}[head.dimensions])
