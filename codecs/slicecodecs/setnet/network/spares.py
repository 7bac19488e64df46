"""Keeps a few histories between walks, since the first touch of fresh memory is slow."""

import contextlib
import threading
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from slicecodecs.setnet.memory import aligned_zeros
from slicecodecs.setnet.network.wavefront import Wavefront
from slicecodecs.threads import usable_cores

_MOST_KEPT_WORDS = 1 << 23

_lock = threading.Lock()
_spares: list[tuple[Wavefront, NDArray[np.int32]]] = []  # the latest last


@contextlib.contextmanager
def borrowed_history(words: int, front: Wavefront) -> Iterator[NDArray[np.int32]]:
    """A walk reads only what it has written or what no walk of its geometry writes, so a spare needs no clearing."""
    with _lock:
        alike = [number for number, (other, spare) in enumerate(_spares) if (other, len(spare)) == (front, words)]
        history = _spares.pop(alike[-1])[1] if alike else aligned_zeros(words, np.int32)
    yield history
    if words <= _MOST_KEPT_WORDS:
        with _lock:
            _spares.append((front, history))
            del _spares[: -usable_cores()]
