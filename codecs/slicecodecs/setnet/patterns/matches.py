"""Remembers which rank followed each hash of a neighbourhood.

An entry has the hash, or *key*, in 32 bits, the hits in 2 and the rank in 16.
"""

import numpy as np
from numpy.typing import NDArray

from slicecodecs.jit import inner

MOST_HITS = 4


@inner
def recall(matches: NDArray[np.int64], key: int) -> tuple[int, int]:
    """The rank that last followed this key and how often in a row it has, up to MOST_HITS; or -1 and 0."""
    entry = matches[key & len(matches) - 1]
    return (entry & 0xFFFF, (entry >> 16 & 3) + 1) if entry >> 18 == key else (-1, 0)


@inner
def record(matches: NDArray[np.int64], key: int, rank: int) -> None:
    recalled, hits = recall(matches, key)
    matches[key & len(matches) - 1] = key << 18 | (min(hits, MOST_HITS - 1) if recalled == rank else 0) << 16 | rank
