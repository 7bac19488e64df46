"""The frames that arrived compressed, as a source: each is joined from its samples and its recipe when it is read."""

import bisect
import contextlib
import functools
import threading
import time
import zlib
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from typing import Any

from numpy.typing import NDArray

from slicecodecs import StreamError, join_frame
from slicecodecs.threads import usable_cores
from slicevault.storage.cache import ByteCache
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.frame_table import ITEM_HEAD_BYTES, FrameTable, RebuiltFrame, item_head, item_starts
from slicevault.storage.pack.slabs import PreviewReading
from slicevault.storage.pack.streams import EVERYTHING, Streams

_LEAST_SHARED_SAMPLES = 1 << 20  # A larger frame is joined on every core.
_LEAST_SECONDS_AHEAD = 0.0005  # A quicker join is done sooner than it is handed to another thread.


class _Once:
    """Work that is done by whoever comes first: a thread of the pool, or the reader that needs it."""

    def __init__(self, work: Callable[[], bytes]) -> None:
        self._work: Callable[[], bytes] | None = work
        self._result, self._lock = b"", threading.Lock()

    def result(self) -> bytes:
        with self._lock:
            if self._work:
                self._result, self._work = self._work(), None
        return self._result


class RebuiltFrames:
    """Offsets are in this source. `ahead_to` says how far into it the reader is going."""

    def __init__(
        self,
        table: FrameTable,
        read_recipes: Callable[[int, int], bytes],
        streams: Streams,
        cache: ByteCache,
        key: tuple[Hashable, ...],
        pool: Executor,
    ) -> None:
        self.table, self._read_recipes, self._streams = table, read_recipes, streams
        self._cache, self._key, self._pool = cache, key, pool
        self._join_seconds = _LEAST_SECONDS_AHEAD  # of the last

    def chunk_at(self, offset: int, ahead_to: int) -> tuple[int, memoryview]:
        """An item's head alone, so that a walk over the items decodes nothing. Otherwise all of the frame's items."""
        number = self.table.number_at(offset)
        frame, start = self.table[number], int(self.table.starts[number])
        items = item_starts(frame)
        item = bisect.bisect_right(items, offset - start) - 1
        if offset - start < items[item] + ITEM_HEAD_BYTES:
            return start + items[item], memoryview(item_head(frame.fragments[item]))

        if ahead_to > self.table.starts[number + 1]:
            self.samples(number, ahead_to)  # which starts on the slabs that follow
        own = self._task(number)
        if self._join_seconds >= _LEAST_SECONDS_AHEAD:
            self._work_ahead(number, ahead_to)
        return start, memoryview(own.result())

    def samples(self, number: int, ahead_to: int, preview: PreviewReading | None = None) -> NDArray[Any] | None:
        frame = self.table[number]
        if not frame.stream:
            return None
        last = self.table[self.table.number_at(ahead_to - 1)] if 0 < ahead_to <= self.table.starts[-1] else None
        last_slice = last.slice if last and last.stream == frame.stream else EVERYTHING if ahead_to else 0
        return self._streams.slice(frame.stream, frame.slice, last_slice, preview)

    def _work_ahead(self, number: int, ahead_to: int) -> None:
        """Only on frames whose samples are there, since a thread that waited for them would leave a core idle."""
        for later in range(number + 1, min(number + 1 + 4 * usable_cores(), len(self.table))):
            starts = self.table.starts
            if starts[later] >= ahead_to or starts[later + 1] - starts[number] > self._cache.capacity // 4:
                return
            if (*self._key, later) not in self._cache:
                with contextlib.suppress(PackError):  # It is for the reader of that frame to meet.
                    frame = self.table[later]
                    if frame.stream and not self._streams.is_decoded(frame.stream, frame.slice):
                        return
                    self._pool.submit(self._task(later).result)

    def _task(self, number: int) -> _Once:
        """Its samples are fetched on this thread, so that no thread of the pool ever waits for the pool."""
        size = int(self.table.starts[number + 1] - self.table.starts[number])
        return self._cache.get(
            (*self._key, number), size, lambda: _Once(functools.partial(self._join, number, self.samples(number, 0)))
        )

    def _join(self, number: int, samples: NDArray[Any] | None) -> bytes:
        frame = self.table[number]
        recipe = self._read_recipes(int(self.table.recipe_starts[number]), frame.recipe_length)
        started = time.thread_time()
        try:
            is_large = samples is not None and samples.size >= _LEAST_SHARED_SAMPLES
            joined = join_frame(samples, recipe, threads=None if is_large else 1)
        except StreamError as error:
            raise PackError(f"The pack is damaged. {error}") from None
        self._join_seconds = time.thread_time() - started
        if len(joined) != sum(frame.fragments) or zlib.crc32(joined) != frame.crc:
            raise PackError("The pack is damaged: a frame that was rebuilt fails its checksum.")
        return _as_items(frame, memoryview(joined))


def _as_items(frame: RebuiltFrame, joined: memoryview) -> bytes:
    parts: list[bytes | memoryview] = []
    for length in frame.fragments:
        parts += [item_head(length), joined[:length]]
        joined = joined[length:]
    return b"".join(parts)
