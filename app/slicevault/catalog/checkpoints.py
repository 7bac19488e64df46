"""The checkpoints that this catalog knows."""

from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, insert, select

from slicevault.catalog.tables import checkpoints

_KEPT = 1000  # A mark that outlives its row only causes a needless catch-up.
_LATEST = select(checkpoints).order_by(checkpoints.c.id.desc()).limit(1)
_AMONG = select(checkpoints).where(checkpoints.c.object_key.in_(bindparam("keys", expanding=True)))


def latest(connection: Connection) -> Row[Any] | None:
    return connection.execute(_LATEST).first()


def known(connection: Connection, object_keys: Collection[str]) -> dict[str, int]:
    """Key -> id, which grows with each checkpoint."""
    return {row.object_key: row.id for row in connection.execute(_AMONG, {"keys": list(object_keys)})}


def add(connection: Connection, object_key: str) -> None:
    added = connection.execute(insert(checkpoints).returning(checkpoints.c.id), {"object_key": object_key}).scalar_one()
    connection.execute(delete(checkpoints).where(checkpoints.c.id < added - _KEPT))
