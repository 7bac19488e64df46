"""C-STORE into listeners whose PostgreSQL is behind a relay. The images are tiny, so that the catalog is the limit."""

import contextlib
import os
import statistics
import subprocess
import time

from tests.codecs.volumes import phantom
from tests.support.objects import series, write_files
from tests.support.server import COMMAND, clean_environment, wait_for
from tests.support.tools import free_port, is_listening, tool

SENDERS, IMAGES, ROUNDS = 16, 60, 3
DELAYS = (0, 0.0013, 0.005)


@contextlib.contextmanager
def listener(folder, url):
    port = free_port()
    environment = clean_environment(database_url=url, data=folder / "data", dicom_port=port, log_level="warning")
    with subprocess.Popen([COMMAND, "listener"], env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: is_listening(port) or process.poll() is not None, "the listener")
            assert process.poll() is None
            yield port
        finally:
            process.terminate()


def rate(folder, ports, senders=SENDERS):
    """Images a second, with a study for each sender."""
    volume, environment = phantom((IMAGES, 8, 8)), os.environ | {"TCP_NODELAY": "1"}
    files = [write_files(folder / f"sender{number}", series(volume)) for number in range(senders)]
    commands = [[tool("storescu"), "-R", "127.0.0.1", str(ports[n % len(ports)]), *files[n]] for n in range(senders)]
    started = time.perf_counter()
    running = [subprocess.Popen(command, env=environment) for command in commands]
    assert [each.wait(600) for each in running] == [0] * senders
    return senders * IMAGES / (time.perf_counter() - started)


def measure(folder, relay, url):
    """Yields rows of the table."""
    with listener(folder, url) as one, listener(folder, url) as other:
        rate(folder, [one, other])
        rates = {(delay, 1): [] for delay in DELAYS} | {(DELAYS[-1], 2): []}
        for _ in range(ROUNDS):  # In turns, so that all meet the same noise.
            for (relay.delay, count), measured in rates.items():
                measured.append(rate(folder, [one, other][:count]))
        *alone, both = map(statistics.median, rates.values())
        figures = ", ".join(f"{each:.0f}" for each in alone)
        yield (
            "C-STORE from 16 senders, with 0, 1.3 and 5 ms added to a round trip",
            f"{figures} images/s; {alone[-1] / alone[0]:.2f} at 5 ms",
        )
        yield "Two listeners against one, at 5 ms", f"{both:.0f} images/s; {both / alone[-1]:.2f} times"
    with listener(folder, url) as port:
        relay.delay = 0
        rate(folder, [port], senders=1)
        before = relay.round_trips
        rate(folder, [port], senders=1)
        yield (
            "Round trips for one sender, with its association and the idle listener's",
            f"{(relay.round_trips - before) / IMAGES:.2f} an image",
        )
