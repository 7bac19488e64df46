"""C-STORE by DCMTK's `storescu`. The images are tiny, so that the catalog is the limit. Each function yields rows."""

import contextlib
import os
import statistics
import subprocess
import time

from slicevault.catalog import locks
from slicevault.catalog.database import Catalog
from tests.codecs.volumes import phantom
from tests.support.objects import series, write_files
from tests.support.server import COMMAND, Server, clean_environment, wait_for
from tests.support.tools import free_port, is_listening, tool

SENDERS, IMAGES, ROUNDS = 16, 60, 5
DELAYS = (0, 0.0013, 0.005)
FAR = 0.1  # With two cores, only so long a round trip makes the database the limit.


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


def rate(folder, ports, senders=SENDERS, images=IMAGES):
    """Images a second, with a study for each sender."""
    volume, environment = phantom((images, 8, 8)), os.environ | {"TCP_NODELAY": "1"}
    files = [write_files(folder / f"sender{number}", series(volume)) for number in range(senders)]
    commands = [[tool("storescu"), "-R", "127.0.0.1", str(ports[n % len(ports)]), *files[n]] for n in range(senders)]
    os.sync()
    started = time.perf_counter()
    running = [subprocess.Popen(command, env=environment) for command in commands]
    assert [each.wait() for each in running] == [0] * senders
    return senders * images / (time.perf_counter() - started)


def against(rates, others):
    """The rounds take turns, so that both meet the same noise."""
    ratios = sorted(each / other for each, other in zip(rates, others, strict=True))
    spread = f"{statistics.median(ratios):.2f} times ({ratios[0]:.2f}–{ratios[-1]:.2f})"
    return f"{statistics.median(rates):.0f} images/s, {spread}"


def on_postgres(folder, relay, url):
    with listener(folder, url) as one, listener(folder, url) as other:
        rate(folder, [one, other])
        rates = {(delay, 1): [] for delay in DELAYS} | {(DELAYS[-1], 2): []}
        for _ in range(ROUNDS):
            for (relay.delay, count), measured in rates.items():
                measured.append(rate(folder, [one, other][:count]))
        relay.delay = FAR
        far = [[rate(folder, [one, other], senders) for senders in (SENDERS, 1)] for _ in range(3)]
    near, *further, both = rates.values()
    yield f"C-STORE from {SENDERS} senders", f"{statistics.median(near):.0f} images/s"
    for delay, measured in zip(DELAYS[1:], further, strict=True):
        yield f"The same with {1000 * delay:g} ms added to each round trip", against(measured, near)
    yield f"Two listeners against one, at {1000 * DELAYS[-1]:g} ms", against(both, further[-1])
    yield (
        f"{SENDERS} senders on two listeners against one sender, at {1000 * FAR:g} ms",
        against(*zip(*far, strict=True)),
    )

    relay.delay = 0
    with listener(folder, url) as port, contextlib.closing(Catalog(url)) as catalog:
        rate(folder, [port], senders=1)
        before = relay.round_trips
        rate(folder, [port], senders=1)
        yield (
            "Round trips for one sender, its association included",
            f"{(relay.round_trips - before) / IMAGES:.2f} an image",
        )
        alone, beside = [], []
        for _ in range(ROUNDS):
            alone.append(rate(folder, [port], senders=1))
            with catalog.write(locks.UPKEEP) as connection:
                locks.hold_studies(connection, ["1.2.3"])
                beside.append(rate(folder, [port], senders=1))
        yield "One sender while another study is locked for a deletion", against(beside, alone)


def on_sqlite(folder, earlier):
    servers = [Server(folder / str(n), command=each, quiet_seconds=3600) for n, each in enumerate((COMMAND, earlier))]
    with contextlib.ExitStack() as stack:
        for server in servers:
            stack.callback(server.stop)
            server.start()
            rate(folder, [server.dicom_port])
            server.wait_idle()
        for name, senders, images in (("one sender", 1, 3 * IMAGES), (f"{SENDERS} senders", SENDERS, IMAGES // 3)):
            rates = {server: [] for server in servers}
            for server in (servers + servers[::-1]) * 8:  # Whichever goes first finds the disk busier.
                rates[server].append(rate(folder, [server.dicom_port], senders, images))
            yield f"On SQLite, {name}, against the earlier release", against(*rates.values())
