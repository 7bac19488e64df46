"""Seeded histories of faults: `python -m tests.benchmarks.histories [COUNT [FIRST_SEED]]`"""

import faulthandler
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor

from slicecodecs.threads import usable_cores
from tests.histories.running import failures_in


def count_failures(seeds):
    faulthandler.dump_traceback_later(1800, exit=True)  # A history that hangs must fail the run.
    count = 0
    for seed, error, log in failures_in(seeds):
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(f"Seed {seed}: {type(error).__name__} in {place.name}: {error}\n  {log}", flush=True)
        count += 1
    faulthandler.cancel_dump_traceback_later()
    return count


if __name__ == "__main__":
    count, first = (int(word) for word in (*sys.argv[1:], *("10000", "0")[len(sys.argv) - 1 :]))
    seeds, started = range(first, first + count), time.monotonic()
    with ProcessPoolExecutor(usable_cores()) as pool:
        failed = sum(pool.map(count_failures, [seeds[at : at + 50] for at in range(0, count, 50)]))
    print(f"{failed} of {count} histories failed, in {time.monotonic() - started:.0f} s.")
    sys.exit(failed > 0)
