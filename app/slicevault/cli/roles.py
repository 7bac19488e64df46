"""The processes that make up a running archive. Each imports only what it uses, so that all start quickly."""

import gc
import importlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from slicevault.archive.data_folder import BROKER_FOLDER
from slicevault.cli.logs import configure_logging
from slicevault.settings import Settings
from slicevault.settings.tls import server_context

GRACE_SECONDS = 3
WORKER_NICENESS = 10  # Packing gives way to ingest and retrieval.


def run_api(settings: Settings, listening: socket.socket) -> None:
    import uvicorn

    from slicevault.archive.handle import Archive
    from slicevault.archive.monitoring.heartbeat import start_heartbeat
    from slicevault.web.application import create_app

    with Archive(settings, "api") as archive:
        _settle_memory()
        start_heartbeat(archive, "api")
        config = uvicorn.Config(
            create_app(archive),
            log_config=None,
            access_log=False,  # Query strings hold patients' names.
            server_header=False,
            timeout_graceful_shutdown=GRACE_SECONDS,
            timeout_keep_alive=75,  # longer than proxies' own, so that they are the ones to hang up
        )
        config.load()
        if settings.http_tls:
            config.ssl = server_context(settings, settings.http_client_certificates)
        gc.freeze()
        uvicorn.Server(config).run([listening])


def run_listener(settings: Settings, listening: socket.socket, hl7: socket.socket | None = None) -> None:
    from slicevault.archive.handle import Archive
    from slicevault.archive.monitoring.heartbeat import start_heartbeat
    from slicevault.dimse.listener import Listener

    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    with Archive(settings, "listener") as archive:
        listener = Listener(archive, listening)
        _settle_memory()
        # Storing needs no kernel, and a modality would give up while they compile.
        threading.Thread(target=listener.serve_forever, args=[0.1], daemon=True).start()
        if hl7:
            from slicevault.hl7v2.listener import Hl7Listener

            threading.Thread(target=Hl7Listener(archive, hl7).serve_forever, daemon=True).start()
        start_heartbeat(archive, "listener")
        from slicevault.transfers.dispatcher import Dispatcher

        dispatcher = Dispatcher(archive)
        dispatcher.start()
        gc.freeze()
        stopping.wait()
        dispatcher.stop(0.5)
        listener.stop(GRACE_SECONDS)


def run_worker(settings: Settings) -> None:
    os.nice(max(0, WORKER_NICENESS - os.nice(0)))
    from slicevault_workers import tasks

    tasks.run_worker(settings, _broker_of(settings))


def run_scheduler(settings: Settings) -> None:
    from slicevault_workers import broker

    broker.run_scheduler(_broker_of(settings))


def _broker_of(settings: Settings) -> str | Path:
    return settings.broker_url or settings.data / BROKER_FOLDER


def _settle_memory() -> None:
    """What has been loaded by now stays for good, so the collector need never walk it."""
    gc.freeze()
    gc.enable()
    # glibc maps fresh pages for each block that is larger than any it has freed. That cost a millisecond an image.
    bytes(1 << 24)


def _run_supervised(role: str, *descriptors: str) -> None:
    """The settings come on standard input once the catalog is ready. A server does its importing meanwhile."""
    if descriptors:
        gc.disable()
        importlib.import_module({"api": "slicevault.web.application", "listener": "slicevault.dimse.listener"}[role])
    settings = Settings.model_validate_json(sys.stdin.buffer.read())
    configure_logging(role, settings)
    runners: dict[str, Callable[..., None]] = {
        "api": run_api,
        "listener": run_listener,
        "worker": run_worker,
        "scheduler": run_scheduler,
    }
    runners[role](settings, *(socket.socket(fileno=int(each)) for each in descriptors))


if __name__ == "__main__":
    _run_supervised(*sys.argv[1:])
