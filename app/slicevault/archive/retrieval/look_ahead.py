"""Decodes a series' frames before a viewer asks for them: from the first, and then around the one that it shows."""

import itertools
import logging
import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from slicevault.archive.errors import cause_of
from slicevault.archive.handle import Archive
from slicevault.catalog.instances import Instance

log = logging.getLogger(__name__)

_MOST_SERIES = 4
_SHARE_OF_CACHE = 1 / 12  # for each. A guide or a rebuilt frame takes as much again.
_MOST_FRAMES = 20_000  # of a series. No viewer scrolls through a slide's tiles.


@dataclass
class _Series:
    frames: list[tuple[Instance, int]]  # in the order in which they are packed
    firsts: dict[str, int]  # the place of each instance's first frame
    reach: int  # how many frames fit in its share
    wanted: Iterator[int] = field(default_factory=lambda: iter(()))

    def centre_on(self, place: int) -> None:
        around = (place + side * step for step in range(self.reach) for side in (1, -1)[: step + 1])
        self.wanted = itertools.islice((each for each in around if 0 <= each < len(self.frames)), self.reach)


class LookAhead:
    """It has one group decoded at a time, so other readers wait for one at most, and keep the other cores."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._lock, self._is_working = archive, threading.Lock(), False
        self._series: OrderedDict[str, _Series] = OrderedDict()  # the latest last

    def expect(self, images: Mapping[Instance, tuple[int, int]]) -> None:
        """For each, its number of frames and the bytes in one. A study's first series go first."""
        alike: dict[str, list[Instance]] = {}
        for instance in images:
            if instance.member is not None:
                alike.setdefault(instance.series_instance_uid, []).append(instance)
        for uid, members in reversed(list(alike.items())[:_MOST_SERIES]):
            every = ((each, frame) for each in members for frame in range(images[each][0]))
            frames = list(itertools.islice(every, _MOST_FRAMES))
            firsts = {each.sop_instance_uid: place for place, (each, frame) in enumerate(frames) if not frame}
            reach = int(self._archive.cache.capacity * _SHARE_OF_CACHE) // max(
                1 << 16, *(images[each][1] for each in members)
            )
            with self._lock:
                self._series[uid] = _Series(frames, firsts, reach)
                self._turn_to(uid, 0)
                while len(self._series) > _MOST_SERIES:
                    self._series.popitem(last=False)

    def note(self, instance: Instance, frame: int) -> None:
        """A viewer has asked for this frame."""
        with self._lock:
            series = self._series.get(instance.series_instance_uid)
            if series and instance.sop_instance_uid in series.firsts:
                self._turn_to(instance.series_instance_uid, series.firsts[instance.sop_instance_uid] + frame)

    def _turn_to(self, uid: str, place: int) -> None:
        self._series[uid].centre_on(place)
        self._series.move_to_end(uid)
        if not self._is_working:
            self._is_working = True
            threading.Thread(target=self._work, name="look ahead", daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                wanted = ((each, place) for each in reversed(self._series.values()) for place in each.wanted)
                series, place = next(wanted, (None, 0))
                if series is None:
                    self._is_working = False
                    return
            instance, frame = series.frames[place]
            try:
                self._archive.pack(instance.object_key).decode_ahead(instance.member or 0, frame)
            except Exception as error:  # The request that needs the frame will meet this too, and deal with it.
                log.debug("A frame was not decoded ahead: %s", cause_of(error))
                with self._lock:
                    series.reach, series.wanted = 0, iter(())
