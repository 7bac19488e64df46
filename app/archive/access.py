"""Who may use the archive."""

import hmac
import ipaddress
import os
import secrets
import socket
from pathlib import Path

from app.settings import Settings
from app.settings.model import Service
from app.storage.folder import sync_folder

TOKEN_FILE = "admin-token"


def saved_admin_token(data: Path) -> tuple[str, bool]:
    """The token that the first start made, and whether this is that start."""
    path = data / TOKEN_FILE
    if path.exists() and (token := path.read_text("utf-8-sig").strip()):
        return token, False
    token = secrets.token_urlsafe(32)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(token + "\n")
        file.flush()
        os.fsync(file.fileno())
    sync_folder(data)
    return token, True


def is_admin_token(settings: Settings, token: str) -> bool:
    return bool(settings.admin_token) and hmac.compare_digest(token.encode(), str(settings.admin_token).encode())


def allowed_services(settings: Settings, ae_title: str, address: str) -> frozenset[Service] | None:
    """What a DICOM caller may do besides C-ECHO, or None if it may not connect at all."""
    caller = _address(address)
    known = [peer for peer in settings.peers if peer.ae_title == ae_title.strip() and caller in _resolve(peer.host)]
    if known:
        return frozenset(service for peer in known for service in peer.allow)
    return frozenset(["store"]) if settings.accept_unknown_senders or caller.is_loopback else None


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    address = ipaddress.ip_address(text.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def _resolve(host: str) -> set[ipaddress.IPv4Address | ipaddress.IPv6Address]:
    try:
        return {_address(str(entry[4][0])) for entry in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)}
    except (OSError, UnicodeError):
        return set()
