"""Peers that the admin adds while the archive runs, and the callers that were turned away."""

import contextlib
from collections.abc import Iterable
from typing import Any

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.catalog import CatalogError, peers
from slicevault.settings import Peer


def note_refused(archive: Archive, ae_title: str, address: str, services: Iterable[str] = ()) -> None:
    """With no `services`, the caller was not let in at all."""
    with contextlib.suppress(CatalogError), archive.catalog.write("access") as connection:
        peers.count_refusal(connection, ae_title.replace("\0", "").strip(), address, ",".join(sorted(services)))


def refused(archive: Archive) -> list[dict[str, Any]]:
    with archive.catalog.read() as connection:
        return peers.refused(connection)


def added_peers(archive: Archive) -> dict[int, Peer]:
    with archive.catalog.read() as connection:
        return peers.every(connection)


def add_peer(archive: Archive, actor: Actor, peer: Peer) -> int:
    """Takes the place of an added peer with the same AE title and host."""
    change = f"allowed peer {peer.ae_title} at {peer.host}: {', '.join(peer.allow)}"
    with archive.catalog.write("access") as connection:
        audit_log.add(connection, actor, "change", change)
        return peers.put(connection, peer)


def remove_peer(archive: Archive, actor: Actor, peer_id: int) -> None:
    with archive.catalog.write("access") as connection:
        row = peers.remove(connection, peer_id)
        if row is None:
            raise NotFoundError(f"There is no peer {peer_id}.")
        audit_log.add(connection, actor, "change", f"removed peer {row.ae_title} at {row.host}")
