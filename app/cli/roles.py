"""The processes that make up a running archive. Each imports only what it uses, so that all start quickly."""

import os
import signal
import socket
import sys
import threading

from app.cli.logs import configure_logging
from app.settings import Settings
from app.settings.tls import server_context

SETTINGS_VARIABLE = "_SLICEVAULT_SETTINGS"  # how the supervisor hands its settings down
GRACE_SECONDS = 3


def run_api(settings: Settings, listening: socket.socket) -> None:
    import uvicorn

    from app.archive.archive import Archive
    from app.archive.presence import start_presence
    from app.web.application import create_app

    with Archive(settings) as archive:
        start_presence(archive, "api")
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
        uvicorn.Server(config).run([listening])


def run_listener(settings: Settings, listening: socket.socket) -> None:
    from app.archive.archive import Archive
    from app.archive.presence import start_presence
    from app.dimse.listener import Listener

    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    with Archive(settings) as archive:
        listener = Listener(archive, listening)
        threading.Thread(target=listener.serve_forever, args=[0.1], daemon=True).start()
        start_presence(archive, "listener")
        stopping.wait()
        listener.stop(GRACE_SECONDS)


def run_worker(settings: Settings) -> None:
    from workers import tasks

    tasks.run_worker(settings)


def run_scheduler(settings: Settings) -> None:
    from workers import broker

    assert settings.broker_url
    broker.run_scheduler(settings.broker_url)


def _run_supervised(role: str, descriptor: str = "") -> None:
    settings = Settings.model_validate_json(os.environ.pop(SETTINGS_VARIABLE))
    configure_logging(role, settings)
    if descriptor:
        {"api": run_api, "listener": run_listener}[role](settings, socket.socket(fileno=int(descriptor)))
    else:
        {"worker": run_worker, "scheduler": run_scheduler}[role](settings)


if __name__ == "__main__":
    _run_supervised(*sys.argv[1:])
