"""The archive on PostgreSQL, as it grows and as the database moves away.

python -m tests.benchmarks.scale [--largest INSTANCES] [--earlier COMMAND] [arrivals] [rebuild] [growth]
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

from tests.benchmarks.scale import arrivals, growth, upkeep
from tests.support.relay import Relay
from tests.support.services import Postgres

PARTS = ("arrivals", "rebuild", "growth")


def print_table(heads, rows):
    print(f"| Work | {' | '.join(heads)} |\n|---|{'--:|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def single_figures(folder, postgres, parts, earlier):
    for name, measure in (("arrivals", arrivals.on_postgres), ("rebuild", upkeep.rebuild_at_a_distance)):
        if name in parts:
            with Relay(postgres.port) as relay:
                url = postgres.create(name).replace(f":{postgres.port}/", f":{relay.port}/")
                yield from measure(folder / name, relay, url)
    if earlier and "arrivals" in parts:
        yield from arrivals.on_sqlite(folder / "sqlite", earlier)


def main(parts, largest, earlier):
    with contextlib.ExitStack() as stack:
        stack.callback((postgres := Postgres(shared_buffers="1GB", max_wal_size="8GB")).remove)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if set(parts) - {"growth"}:
            print_table(["Result"], single_figures(folder, postgres, parts, earlier))
        if "growth" in parts:
            sizes = [largest // 100, largest // 10, largest]
            rows = growth.measure(folder / "growth", postgres.create("growth"), sizes)
            print_table([f"{size:,} instances" for size in sizes], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=10_000_000)
    parser.add_argument("--earlier", help="an earlier release's `slicevault`, to compare C-STORE on SQLite with")
    parser.add_argument("parts", nargs="*", default=PARTS)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    main(given.parts, given.largest, given.earlier)
