"""Work that goes through the whole archive now and again, a batch at a time. The catalog keeps its place."""

import time
from collections.abc import Callable, Sequence

from slicevault.archive.handle import Archive
from slicevault.catalog import clocks, facts
from slicevault.catalog.facts import Fact

# It deals with at most so many things that follow a place, and returns the place of each. It must be safe to repeat.
Stage = Callable[[Archive, str, int], Sequence[str]]

_TURN_SECONDS, _RETRY_SECONDS = 0.5, 60


def advance(archive: Archive, name: Fact, every_seconds: float, stages: Sequence[Stage], most: int) -> None:
    """A round that is under way is finished before the next begins, unless the clock of that name is cleared."""
    catalog, turn = archive.catalog, f"{name} turn"
    with catalog.read() as connection:
        place, is_cleared = facts.get(connection, name), clocks.get(connection, name) is None
        is_due = clocks.is_due(connection, name)
    if is_cleared or (is_due and place is None):
        with catalog.write(f"clock {name}") as connection:
            if not clocks.is_due(connection, name):
                return
            clocks.put(connection, name, time.time() + every_seconds)
            facts.put(connection, name, place := [0, ""])
    elif place is None or not clocks.take_turn(catalog, turn, _TURN_SECONDS):
        return
    try:
        with catalog.unbroken():
            reached = _run(archive, stages, place[0], place[1], most)
            with catalog.write(f"clock {name}") as connection:
                if facts.get(connection, name) == place:  # Otherwise another worker has moved it.
                    facts.put(connection, name, reached)
    except OSError:
        with catalog.write(f"clock {turn}") as connection:
            clocks.put(connection, turn, time.time() + _RETRY_SECONDS)
        raise


def _run(archive: Archive, stages: Sequence[Stage], first: int, after: str, most: int) -> tuple[int, str] | None:
    for number in range(first, len(stages)):
        done = stages[number](archive, after, most)
        if len(done) >= most:
            return number, done[-1]
        after, most = "", most - len(done)
    return None
