"""DICOM peers that the admin added, and callers that were refused."""

import time
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from slicevault.catalog.tables import peers, refused_senders
from slicevault.settings.model import ALREADY_STORED, Peer

_MOST_REFUSED = 200


def every(connection: Connection) -> dict[int, Peer]:
    rows = connection.execute(select(peers).order_by(peers.c.id))
    return {row.id: Peer.model_validate(row.peer, context=ALREADY_STORED) for row in rows}


def put(connection: Connection, peer: Peer) -> int:
    """Replaces a peer with the same AE title and host, and takes it off the list of refused callers."""
    key = {"ae_title": peer.ae_title, "host": peer.host}
    connection.execute(delete(peers).filter_by(**key))
    connection.execute(delete(refused_senders).filter_by(ae_title=peer.ae_title, address=peer.host))
    return connection.execute(insert(peers).returning(peers.c.id), key | {"peer": peer.model_dump()}).scalar_one()


def remove(connection: Connection, peer_id: int) -> Row[Any, Any] | None:
    """Returns its AE title and host, if it existed."""
    return connection.execute(delete(peers).filter_by(id=peer_id).returning(peers.c.ae_title, peers.c.host)).first()


def count_refusal(connection: Connection, ae_title: str, address: str, services: str) -> None:
    latest = {"last_at": time.time(), "services": services}
    key, table = {"ae_title": ae_title, "address": address}, refused_senders
    again = update(table).filter_by(**key).values(attempts=table.c.attempts + 1, **latest)
    if not connection.execute(again).rowcount:
        connection.execute(insert(table), key | latest | {"attempts": 1})
        oldest_kept = select(table.c.last_at).order_by(table.c.last_at.desc()).offset(_MOST_REFUSED - 1).limit(1)
        connection.execute(delete(table).where(table.c.last_at < oldest_kept.scalar_subquery()))


def refused(connection: Connection) -> list[dict[str, Any]]:
    """The latest first."""
    rows = connection.execute(select(refused_senders).order_by(refused_senders.c.last_at.desc()))
    return [row._asdict() | {"services": row.services.split(",") if row.services else []} for row in rows]
