"""What a process has to get hold of before it starts: ports, and the data folder."""

import contextlib
import errno
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from slicevault.cli.errors import CommandError
from slicevault.settings import Settings
from slicevault.settings.tls import server_context


def check_certificates(settings: Settings) -> None:
    if settings.tls_certificate or settings.tls_client_ca:
        server_context(settings, require_client=False)


def listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        listening = socket.create_server(address, family=family, backlog=1024, dualstack_ipv6=host == "::")
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        if number == errno.EADDRINUSE:
            raise CommandError(f"Port {port} on {host} is already in use. Choose another with {flag}.") from None
        cause = os.strerror(number) if number > 0 else "no such host"
        raise CommandError(f"Cannot listen on {host} port {port}: {cause}. Check --host and {flag}.") from None
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listening


def listen_for_hl7(settings: Settings) -> list[socket.socket]:
    """Empty if HL7 is off."""
    return [] if settings.hl7_port is None else [listen(settings.host, settings.hl7_port, "hl7_port")]


@contextlib.contextmanager
def sole_use_of(data: Path) -> Iterator[None]:
    lock = FileLock(data / "serve.lock", mode=0o600)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise CommandError(f"The data folder {data} is already in use by another slicevault process.") from None
    try:
        yield
    finally:
        lock.release()
