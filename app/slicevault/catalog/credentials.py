"""API tokens and browser sessions. Both are stored only as hashes."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, delete, insert, select, update

from slicevault.catalog.tables import sessions, tokens

_BY_HASH = select(tokens.c.name, tokens.c.role).where(tokens.c.sha256 == bindparam("sha256"))


def token_with_hash(connection: Connection, sha256: bytes) -> Row[Any, Any] | None:
    """Its name and role."""
    return connection.execute(_BY_HASH, {"sha256": sha256}).first()


def token_id(connection: Connection, name: str) -> int | None:
    return connection.scalar(select(tokens.c.id).filter_by(name=name))


def add_token(connection: Connection, name: str, role: str, sha256: bytes, created_at: float) -> int:
    row = {"name": name, "role": role, "sha256": sha256, "created_at": created_at}
    return connection.execute(insert(tokens).returning(tokens.c.id), row).scalar_one()


def remove_token(connection: Connection, token_id: int) -> str | None:
    """Returns its name, if it existed. Its sessions go with it."""
    return connection.scalar(delete(tokens).filter_by(id=token_id).returning(tokens.c.name))


def add_session(connection: Connection, sha256: bytes, token_id: int | None, now: float) -> None:
    connection.execute(insert(sessions), {"sha256": sha256, "token_id": token_id, "used_at": now})


def find_session(connection: Connection, sha256: bytes, admin_sha256: bytes) -> Row[Any, Any, Any] | None:
    """Its `used_at`, and its token's `name` and `role`, which are None for the admin's."""
    statement = select(sessions.c.used_at, tokens.c.name, tokens.c.role).select_from(sessions.outerjoin(tokens))
    return connection.execute(statement.where(_is_session(sha256, admin_sha256))).first()


def renew_session(connection: Connection, sha256: bytes, admin_sha256: bytes, now: float) -> None:
    connection.execute(update(sessions).where(_is_session(sha256, admin_sha256)).values(used_at=now))


def remove_session(connection: Connection, sha256: bytes, admin_sha256: bytes) -> None:
    connection.execute(delete(sessions).where(_is_session(sha256, admin_sha256)))


def remove_idle_sessions(connection: Connection, used_before: float) -> None:
    connection.execute(delete(sessions).where(sessions.c.used_at < used_before))


def _is_session(sha256: bytes, admin_sha256: bytes) -> ColumnElement[bool]:
    """A session with no token is the admin's, and only the admin's hash may find it."""
    return ((sessions.c.sha256 == sha256) & sessions.c.token_id.is_not(None)) | (sessions.c.sha256 == admin_sha256)
