"""Cold reads beside an earlier release: `python -m tests.benchmarks.reading OTHER_COMMAND SERIES...`

OTHER_COMMAND is that release's `slicevault`. Each round restarts both, so that their caches are empty.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import pydicom

from tests.dimse.clients import dcmtk, key_options, peer
from tests.support.server import AS_RECEIVED, COMMAND, TOKEN, Server, resource_path, uids_of, wait_for
from tests.support.tools import free_port, is_listening, tool

ROUNDS = 4
FRAMES = 'multipart/related; type="application/octet-stream"'


def curl(server, path, accept):
    command = ["curl", "-sSf", "--noproxy", "*", "-o", os.devnull, "-w", "%{time_total}", "-u", f":{TOKEN}"]
    return float(subprocess.check_output([*command, "-H", f"Accept: {accept}", server.url + path]))


def emptied(server):
    """Once it is idle again."""
    server.restart().stats()
    time.sleep(2)
    return server


def moved(server, uids):
    started = time.perf_counter()
    keys = key_options("SERIES", StudyInstanceUID=uids[0], SeriesInstanceUID=uids[1])
    dcmtk("movescu", server, "-S", "-aem", "VIEWER", *keys)
    return time.perf_counter() - started


def frame(server, uids):
    started = time.perf_counter()
    server.http.get(resource_path(*uids) + "/frames/1", headers={"Accept": FRAMES}).raise_for_status()
    return time.perf_counter() - started


def cold_frames(server, slices, turn):
    """One from each of eight groups, and from each place in a group."""
    step = len(slices) // 64 * 8
    places = [number * step + (number + turn) % 8 for number in range(8)] if step else [turn % 8]
    return statistics.mean(frame(server, slices[place]) + (time.sleep(0.1) or 0) for place in places)


def scrolling(server, slices):
    """A viewer that takes 20 ms over each frame."""
    server.http.get(resource_path(*slices[0][:2]) + "/metadata").raise_for_status()
    time.sleep(0.2)
    return statistics.mean(frame(server, uids) + (time.sleep(0.02) or 0) for uids in slices)


CASES = {
    "A cold series by WADO-RS": lambda server, slices, _: curl(server, resource_path(*slices[0][:2]), AS_RECEIVED),
    "A cold series by C-MOVE": lambda server, slices, _: moved(server, slices[0]),
    "A cold frame": cold_frames,
    "A frame while scrolling": lambda server, slices, _: scrolling(server, slices),
}


def main(other, *folders):
    with contextlib.ExitStack() as stack:
        scratch, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        receiver = subprocess.Popen([tool("storescp"), "--ignore", str(port)], env={"TCP_NODELAY": "1"})
        stack.callback(receiver.terminate)
        wait_for(lambda: is_listening(port), "storescp")
        config, series = peer("VIEWER", ["retrieve"], port), [sorted(Path(each).iterdir()) for each in folders]
        servers = [Server(scratch / str(n), config, each, quiet_seconds=3) for n, each in enumerate((COMMAND, other))]
        for server in servers:
            stack.callback(server.stop)
            server.start().stow([path.read_bytes() for paths in series for path in paths]).raise_for_status()
            server.wait_packed()
        slices = [[uids_of(pydicom.dcmread(path, stop_before_pixels=True)) for path in paths] for paths in series]
        times = defaultdict(list)
        for turn in range(ROUNDS):
            for name, case in CASES.items():
                for folder, own in zip(folders, slices, strict=True):
                    times[name, Path(folder).name].append([case(each, own, turn) for each in map(emptied, servers)])
    for (name, folder), pairs in times.items():
        ours, theirs = (1000 * statistics.median(each) for each in zip(*pairs, strict=True))
        ratios = sorted(b / a for a, b in pairs)
        spread = f"{statistics.median(ratios):.2f} | {ratios[0]:.2f}–{ratios[-1]:.2f}"
        print(f"| {name} | {folder} | {ours:.0f} ms | {theirs:.0f} ms | {spread} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
