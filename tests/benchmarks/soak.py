"""SIGKILL at random to every role, under load: `python -m tests.benchmarks.soak [KILLS]`."""

import collections
import contextlib
import random
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil

from tests.support.load import Load
from tests.support.server import Server, slicevault, wait_for
from tests.support.tools import free_port


def victims(server):
    found = server.children()
    with contextlib.suppress(KeyError, IndexError, psutil.Error):
        found["worker's child"], found["chores"] = server.packer_and_chores()
    return found


def settled(server):
    with contextlib.suppress(httpx.HTTPError):
        return not server.stats()["pending_instances"]


def main(folder, kills):
    server = Server(folder, http_port=free_port(), dicom_port=free_port()).start()
    rng, tally, packed_meanwhile = random.Random(0), collections.Counter(), 0
    try:
        with Load(server, senders=2, readers=1, pause=1.5) as load:
            while tally.total() < kills:
                time.sleep(rng.uniform(0.2, 3))
                with contextlib.suppress(psutil.Error, IndexError, ValueError):
                    found = victims(server)
                    # The worker takes longest to start again, and has to get some packing done to be hit during it.
                    (name,) = rng.choices(list(found), [0.3 if name == "worker" else 1 for name in found])
                    process = found[name]
                    if rng.random() < 0.02:
                        name, process = "supervisor", server.process
                    process.kill()
                    tally[name] += 1
                    if name == "supervisor":
                        server.process.wait()
                        packed_meanwhile += server.log.count("packed by")
                        time.sleep(0.5)
                        server.start()
            packed_meanwhile += server.log.count("packed by")
        wait_for(lambda: settled(server), "packing to finish by itself", 1800)
        load.check_all()
    finally:
        server.stop()
    verified = slicevault("verify", data=server.data)
    assert verified.returncode == 0, verified.stderr
    print(f"Killed: {dict(tally)}. Sets packed meanwhile: {packed_meanwhile}. Requests cut off: {len(load.failures)}.")
    print(f"All {len(load.acknowledged)} acknowledged instances came back exactly. {verified.stdout.strip()}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 200)
