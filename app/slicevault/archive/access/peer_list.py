"""Peers that the admin adds while the archive runs, and the callers that were turned away."""

import contextlib
import time

from sqlalchemy import delete, insert, select, update
from sqlalchemy.exc import SQLAlchemyError

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.catalog.tables import peers, refused_senders
from slicevault.settings import Peer

_MOST_REFUSED = 200


def note_refused(archive: Archive, ae_title: str, address: str) -> None:
    key, table = {"ae_title": ae_title.replace("\0", "").strip(), "address": address}, refused_senders
    with contextlib.suppress(SQLAlchemyError), archive.catalog.write() as connection:
        again = update(table).filter_by(**key).values(attempts=table.c.attempts + 1, last_at=time.time())
        if not connection.execute(again).rowcount:
            connection.execute(insert(table), key | {"attempts": 1, "last_at": time.time()})
            oldest_kept = select(table.c.last_at).order_by(table.c.last_at.desc()).offset(_MOST_REFUSED - 1).limit(1)
            connection.execute(delete(table).where(table.c.last_at < oldest_kept.scalar_subquery()))


def refused(archive: Archive) -> list[dict[str, object]]:
    with archive.catalog.read() as connection:
        return [
            row._asdict()
            for row in connection.execute(select(refused_senders).order_by(refused_senders.c.last_at.desc()))
        ]


def added_peers(archive: Archive) -> dict[int, Peer]:
    with archive.catalog.read() as connection:
        return {row.id: Peer.model_validate(row.peer) for row in connection.execute(select(peers).order_by(peers.c.id))}


def add_peer(archive: Archive, actor: Actor, peer: Peer) -> int:
    """Takes the place of an added peer with the same AE title and host."""
    key = {"ae_title": peer.ae_title, "host": peer.host}
    with archive.catalog.write() as connection:
        connection.execute(delete(peers).filter_by(**key))
        connection.execute(delete(refused_senders).filter_by(ae_title=peer.ae_title, address=peer.host))
        audit_log.add(
            connection, actor, "change", f"allowed peer {peer.ae_title} at {peer.host}: {', '.join(peer.allow)}"
        )
        return connection.execute(insert(peers).returning(peers.c.id), key | {"peer": peer.model_dump()}).scalar_one()


def remove_peer(archive: Archive, actor: Actor, peer_id: int) -> None:
    with archive.catalog.write() as connection:
        row = connection.execute(delete(peers).filter_by(id=peer_id).returning(peers.c.ae_title, peers.c.host)).first()
        if row is None:
            raise NotFoundError(f"There is no peer {peer_id}.")
        audit_log.add(connection, actor, "change", f"removed peer {row.ae_title} at {row.host}")
