"""The archive on PostgreSQL, as it grows and as the database moves away.

python -m tests.benchmarks.scale [--largest INSTANCES] [arrivals] [growth] [upkeep]
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

from slicevault.archive.open_checks import open_trusted
from slicevault.settings import Settings
from tests.benchmarks.scale import arrivals, growth, upkeep
from tests.support.relay import Relay
from tests.support.services import Postgres
from tests.support.web import serving


def spelled(figures):
    return "; ".join(f"{name.replace('_', ' ')}: {value:.4g}" for name, value in figures.items())


def rows(folder, postgres, parts, sizes):
    if "arrivals" in parts:
        with Relay(postgres.port) as relay:
            url = postgres.create("arrivals").replace(f":{postgres.port}/", f":{relay.port}/")
            yield from arrivals.measure(folder / "arrivals", relay, url)
    if "growth" in parts:
        with serving(folder / "growth", database_url=postgres.create("growth")) as web:
            yield from growth.measure(web, sizes)
            yield (
                "The daily comparison with storage, at the largest size",
                spelled(upkeep.daily_comparison(web.archive)),
            )
    if "upkeep" in parts:
        with Relay(postgres.port) as relay:
            url = postgres.create("upkeep").replace(f":{postgres.port}/", f":{relay.port}/")
            settings = Settings(data=folder / "upkeep", database_url=url, rules=[{"codec": "dpcm"}])
            with open_trusted(settings) as archive:
                yield "`rebuild-catalog` at 1 ms, with packs of ten", spelled(upkeep.rebuild(archive, relay))
                yield "`backup` of those, and then of five more packs", spelled(upkeep.backup(archive, folder / "copy"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=10_000_000)
    parser.add_argument("parts", nargs="*", default=["arrivals", "growth", "upkeep"])
    given = parser.parse_args()
    sizes = [given.largest // 100, given.largest // 10, given.largest]
    print(
        f"| Work | Result; where there are three times, at {', '.join(f'{n:,}' for n in sizes)} instances |\n|---|---|"
    )
    with contextlib.ExitStack() as stack:
        stack.callback((server := Postgres(shared_buffers="1GB", max_wal_size="8GB")).remove)
        for row in rows(Path(stack.enter_context(tempfile.TemporaryDirectory())), server, given.parts, sizes):
            print("| {} | {} |".format(*row), flush=True)
