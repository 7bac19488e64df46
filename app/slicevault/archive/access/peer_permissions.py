"""Which DICOM callers may do what."""

import ipaddress
import socket

from slicevault.archive.access.peer_list import added_peers
from slicevault.archive.handle import Archive
from slicevault.catalog import CatalogError
from slicevault.settings import Peer
from slicevault.settings.model import Service


def peers(archive: Archive) -> list[Peer]:
    """Those in the settings, which need no catalog, and then those that the admin has added."""
    try:
        return [*archive.settings.peers, *added_peers(archive).values()]
    except CatalogError:
        return list(archive.settings.peers)


def allowed_services(archive: Archive, ae_title: str, address: str) -> frozenset[Service] | None:
    """What a DICOM caller may do besides C-ECHO, or None if it may not connect at all."""
    caller = _address(address)
    if known := _entries_for(archive, ae_title, address):
        services = frozenset(service for peer in known for service in peer.allow)
        return services | {"store"} if "correct" in services else services
    return frozenset(["store"]) if archive.settings.accept_unknown_senders or caller.is_loopback else None


def accepts_lossy(archive: Archive, ae_title: str, address: str) -> bool:
    return any(peer.accept_lossy for peer in _entries_for(archive, ae_title, address))


def may_send_hl7(archive: Archive, address: str) -> bool:
    caller, senders = _address(address), archive.settings.hl7_senders
    if not senders:
        return caller.is_loopback
    return any(_is_at(caller, each) for each in senders)


def _is_at(caller: ipaddress.IPv4Address | ipaddress.IPv6Address, host: str) -> bool:
    return caller in (ipaddress.ip_network(host) if "/" in host else _resolve(host))


def _entries_for(archive: Archive, ae_title: str, address: str) -> list[Peer]:
    caller = _address(address)
    return [peer for peer in peers(archive) if peer.ae_title == ae_title.strip() and _is_at(caller, peer.host)]


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    address = ipaddress.ip_address(text.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def _resolve(host: str) -> set[ipaddress.IPv4Address | ipaddress.IPv6Address]:
    try:
        return {_address(str(entry[4][0])) for entry in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)}
    except (OSError, UnicodeError):
        return set()
